import { Random, testSeed } from '@treering/testkit';
import { codecs, open } from '../index';
import { expectSound, failure, fill, recordsReadBy, SharedFile } from './history.fixture';

const KINDS = ['tree', 'hashMap', 'table', 'treeSet', 'hashSet', 'deque'];

function contents(source) {
  return source.collections().map(({ name, kind }) => [name, kind, [...source[kind](name)]]);
}

function change(tx, random: Random) {
  const name = random.pick(['a', 'b', 'c', 'd']);
  const existing = tx.collections().find((info) => info.name === name);
  if (existing && random.chance(0.25)) {
    const other = random.pick(['a', 'b', 'c', 'd']);
    tx.drop(other);
    if (other !== name) tx.rename(name, other);
    return;
  }
  const kind = existing?.kind ?? random.pick(KINDS);
  const collection = tx[kind](name);
  for (let edits = random.pick([1, 5, 120]); edits > 0; edits--) {
    const key = random.below(300);
    const value = random.chance(0.05)
      ? `${key}`.repeat(400)
      : { [`field${random.below(40)}`]: key };
    if (kind === 'deque') collection.push(value);
    else if (random.chance(0.3)) collection.delete(key);
    else if (kind === 'table') collection.add(key, random.below(4));
    else if (kind.endsWith('Set')) collection.add(key);
    else collection.set(key, value);
  }
}

test.each([
  [0, {}],
  [1, { cacheBytes: 0 }],
  [2, { key: new Uint8Array(32), durability: 'relaxed' as const }],
])('random changes and restores keep every revision and every page (%i)', async (run, options) => {
  const random = new Random(testSeed + run);
  const db = new SharedFile().open({ keepRevisions: 8, ...options });
  const states = new Map([[0, '[]']]);
  for (let step = 0; step < 45; step++) {
    if (random.chance(0.3)) {
      const { revision } = random.pick(db.revisions());
      db.restore(revision);
      expect(JSON.stringify(contents(db))).toBe(states.get(revision));
      expectSound(db);
    } else if (random.chance(0.1)) db.tag(random.pick(['x', 'y']));
    else if (step % 8 === 0) await db.compact();
    else db.write((tx) => change(tx, random));
    states.set(db.revision, JSON.stringify(contents(db)));
  }
  for (const { revision } of db.revisions()) {
    expect(JSON.stringify(contents(db.snapshot(revision)))).toBe(states.get(revision));
  }
});

test('it is one new revision, later history stays, and untouched collections keep theirs', () => {
  const db = open({ keepRevisions: 10 });
  db.tree('other');
  const tree = db.tree('t').set(1, 'old');
  tree.set(1, 'new');
  db.restore(3);
  expect([db.revision, tree.get(1), tree.in(db.snapshot(4)).get(1)]).toEqual([5, 'old', 'new']);
  expect(db.collections().map(({ revision }) => revision)).toEqual([1, 5]);
  db.restore(0);
  expect(db.collections()).toEqual([]);
  expectSound(db);
});

test('nothing is committed when no collection has changed since', async () => {
  const db = open();
  fill(db, 2000, 'x');
  db.tag('now');
  await db.compact();
  db.restore('now');
  db.restore(1);
  expect(db.revision).toBe(1);
  db.tree('passing');
  db.drop('passing');
  db.restore('now');
  expect(db.revision).toBe(3);
});

test('it reads and writes only what differs, even under another name', () => {
  const file = new SharedFile();
  const db = file.open();
  fill(db, 6000, 'value');
  db.tree('t').set(1, new Uint8Array(100_000));
  db.tag('before');
  db.tree('t').set(2, 'changed').set(5000, 'changed');
  db.rename('t', 'renamed');
  const written = file.disk.counts.bytesWritten;
  expect(recordsReadBy(db, () => db.restore('before'))).toBeLessThan(30);
  expect((file.disk.counts.bytesWritten - written) / 512).toBeLessThan(30);
  expect(db.tree('t').get(5000)).toBe('value');
  expectSound(db);
});

test('a large difference is written as it is read, and not gathered in memory', () => {
  const file = new SharedFile();
  const db = file.open();
  fill(db, 100_000, 'old');
  db.tag('old');
  db.drop('t');
  let calls = '';
  file.disk.onCall = (call) => (calls += call[0]);
  db.restore('old');
  // One write takes up to 256 KiB, which is 512 of these pages.
  expect(calls).toMatch(/(r{100,}w+){4}/);
  expect(calls).not.toMatch(/r{600}/);
});

test('it needs no codecs, and brings back values of many chunks', () => {
  const file = new SharedFile();
  const key = { ...codecs.string, id: 'descending', compare: (a, b) => b.localeCompare(a) };
  const value = new Random(testSeed).bytes(600_000);
  let db = file.open();
  db.tree('t', { key, value: codecs.bytes }).set('a', value).set('b', value);
  db.tag('full');
  db.tree('t', { key }).delete('a');
  db.close();
  db = file.open();
  db.restore('full');
  db.untag('full');
  const tree = db.tree<string, Uint8Array>('t', { key });
  expect([...tree.keys()]).toEqual(['b', 'a']);
  expect(Buffer.compare(tree.get('a')!, value)).toBe(0);
  expectSound(db);
});

test("it takes a revision that only another handle's snapshot holds", () => {
  const file = new SharedFile();
  const db = file.open();
  fill(db, 200, 'old');
  const held = file.open({ readOnly: true }).snapshot();
  for (let round = 0; round < 4; round++) fill(db, 200, round);
  db.restore(held.revision);
  held.close();
  fill(db, 1, 'old');
  expect(new Set(db.tree('t').values())).toEqual(new Set(['old']));
  expectSound(db);
});

test('a power cut or an error at any call leaves the old data or the restored, whole', () => {
  for (const fault of ['crashAt', 'failAt']) {
    for (let call = 1, isDone = false; !isDone; call++) {
      const file = new SharedFile();
      let db = file.open();
      fill(db, 100, 'old');
      db.tag('old');
      fill(db, 100, 'new');
      file.disk[fault](call);
      try {
        db.restore('old');
        isDone = true;
      } catch (error) {
        expect(error).toEqual(failure('IO'));
      }
      file.powerCut();
      db = file.open();
      const values = [...new Set(db.tree('t').values())];
      expect(values).toEqual([isDone || db.revision === 3 ? 'old' : 'new']);
      expectSound(db);
    }
  }
});

test('what cannot be restored is refused, and nothing changes', () => {
  const file = new SharedFile();
  const db = file.open();
  db.tree('t').set(1, 1);
  for (const wrong of [undefined, null, 1.5, {}]) {
    expect(() => db.restore(wrong as never)).toThrow(failure('INVALID'));
  }
  for (const gone of [1, 9, -1, 'tag'])
    expect(() => db.restore(gone)).toThrow(failure('NOT_FOUND'));
  db.write(() => expect(() => db.restore(2)).toThrow(failure('INVALID')));
  expect(() => file.open({ readOnly: true }).restore(2)).toThrow(failure('READ_ONLY'));
  expect([db.revision, db.readers()]).toEqual([2, []]);
});
