// A full disk makes single writes of a reader's pin file fail.
import { failure, fill, managerOf, SharedFile } from '../history/history.fixture';

function setUp() {
  const file = new SharedFile();
  const writer = file.open();
  fill(writer, 300, 'old');
  const peers = file.hub.connect();
  const reader = file.open({ readOnly: true, cacheBytes: 0 }, peers);
  const publish = peers.publish.bind(peers);
  /** As with a file, the others go on seeing the last list that was written. */
  const failWhile = (fails) => (peers.publish = (list) => !fails(list) && publish(list));
  const churn = () => [1, 2, 3, 4].forEach((round) => fill(writer, 300, round));
  return { writer, reader, peers, failWhile, churn };
}

const valuesIn = (snapshot) => [...new Set(snapshot.tree('t').values())];

test('a list that could not be written is written at the next chance', () => {
  const { reader, failWhile, churn } = setUp();
  failWhile(() => true);
  const unseen = reader.tree('t').values();
  failWhile(() => false);
  const values = reader.tree('t').values();
  churn();
  expect([...new Set(values)]).toEqual(['old']);
  unseen.return();
});

test('a revision that was chosen unseen expires, and is not called damaged', () => {
  const { writer, reader, peers, failWhile, churn } = setUp();
  writer.tag('old');
  fill(writer, 300, 'new');
  failWhile(({ holdsAll }) => holdsAll);
  peers.before = (call) => {
    if (call === 'publish' && writer.untag('old')) churn();
  };
  const snapshot = reader.snapshot('old');
  expect(() => valuesIn(snapshot)).toThrow(failure('EXPIRED'));
});

test('so does one that was joined from a pin which the writer never saw', () => {
  const { reader, failWhile, churn } = setUp();
  failWhile(() => true);
  const unseen = reader.snapshot();
  churn();
  failWhile(() => false);
  expect(() => valuesIn(reader.snapshot(unseen.revision))).toThrow(failure('EXPIRED'));
});

test('a read under an unseen pin starts again, even if its release was seen', () => {
  const { reader, failWhile, churn } = setUp();
  const manager = managerOf(reader);
  failWhile(({ pins }) => pins.length > 0);
  let attempts = 0;
  const size = manager.readPinned((catalog) => {
    if (attempts++ === 0) churn();
    const cursor = catalog.find('t').entries.cursor();
    for (let position = 0; position < 300; position++) cursor.moveTo(position);
    return cursor.tree.size;
  });
  expect([attempts, size]).toEqual([2, 300]);
});

test.each(['check', 'toBytes', 'revisions'])('%s() does not hold every revision', (call) => {
  const { reader, failWhile } = setUp();
  const lists = [];
  failWhile((list) => void lists.push([list.pins.length, list.holdsAll]));
  reader[call]();
  expect(lists).toEqual([
    [1, false],
    [0, false],
  ]);
  expect(managerOf(reader).pins.isEmpty).toBe(true);
});
