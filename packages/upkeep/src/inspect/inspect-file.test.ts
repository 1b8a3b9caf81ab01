import fs from 'node:fs';
import { codecs, open } from '@treering/db';
import { FreeList } from '@treering/store/records';
import { tempPath } from '@treering/testkit';
import { FORMAT_VERSION, inspectFile } from '../public';

const nodesOf = (node) => [node, ...node.children.flatMap(nodesOf)];
const failsWith = (code) => expect.objectContaining({ code });

function filled(db) {
  db.write((tx) => {
    for (let key = 0; key < 500; key++) tx.tree('numbers').set(key, 'x'.repeat(key ? 20 : 2000));
  });
  return db;
}

test('it shows the headers, and each node with its page and keys', () => {
  const db = filled(open({ pageBytes: 512 }));
  db.tree('empty');
  const view = inspectFile(db.toBytes());
  expect(view).toMatchObject({ formatVersion: FORMAT_VERSION, pageBytes: 512, encrypted: false });
  expect(view.headers.map((header) => header.revision)).toEqual([2, 2]);
  expect(view.collections).toMatchObject([
    { name: 'empty', size: 0, root: undefined },
    { name: 'numbers', kind: 'tree', size: 500, keyCodec: 'key', root: { kind: 'branch' } },
  ]);
  const nodes = nodesOf(view.collections[1].root);
  const keys = nodes.filter((node) => node.kind === 'leaf').flatMap((leaf) => leaf.keys);
  expect(keys.map((key) => codecs.key.decode(key))).toEqual([...Array(500).keys()]);
  for (const { page, commit } of nodes) {
    expect(view.pages[page]).toEqual({ state: 'live', collection: 'numbers', commit });
  }
});

test('a replaced page waits for the snapshot that needs it, and is then let go', () => {
  const db = filled(open({ pageBytes: 512 }));
  const { page } = inspectFile(db.toBytes()).collections[0].root;
  const stateAfterCommits = () => {
    for (let count = 0; count < 3; count++) db.tree('numbers').set(1, count);
    const { pages } = inspectFile(db.toBytes());
    const count = (state) => pages.filter((each) => each.state === state).length;
    expect(db.stats().pages).toMatchObject({ live: count('live'), waiting: count('waiting') });
    return pages[page]?.state ?? 'free';
  };
  const snapshot = db.snapshot();
  expect([stateAfterCommits(), stateAfterCommits()]).toEqual(['waiting', 'waiting']);
  snapshot.close();
  db.tree('numbers').set(1, 'the commit that notices');
  const released = inspectFile(db.toBytes()).pages[page] ?? { state: 'free' };
  expect(released.state === 'free' || released.commit > snapshot.revision).toBe(true);
});

test('a kept revision shares all but one path with the next', () => {
  const db = filled(open({ pageBytes: 512 }));
  db.tag('before');
  db.tree('numbers').set(250, 'y'.repeat(20));
  const [before, after] = ['before', undefined].map((revision) =>
    nodesOf(inspectFile(db.toBytes(), { revision }).collections[0].root).map(({ page }) => page),
  );
  const { level } = inspectFile(db.toBytes()).collections[0].root;
  expect(after.filter((page) => !before.includes(page)).length).toBe(level + 1);
  expect(() => inspectFile(db.toBytes(), { revision: 99 })).toThrow(failsWith('NOT_FOUND'));
});

test('it reads an encrypted file beside its writer, and changes nothing', () => {
  const [path, key] = [tempPath(), new Uint8Array(32).fill(1)];
  const db = filled(open(path, { key }));
  db.write((tx) => [...Array(2000).keys()].forEach((n) => tx.hashMap('hashed').set(n, n)));
  const before = fs.readFileSync(path);
  const view = inspectFile(path, { key });
  expect(view).toMatchObject({ encrypted: true, revision: 2 });
  expect(view.collections[0].root).toMatchObject({ kind: 'directory', size: 2000 });
  expect(() => inspectFile(path)).toThrow(failsWith('WRONG_KEY'));
  expect(fs.readFileSync(path).equals(before)).toBe(true);
  db.close();
});

test('what is missing, foreign or damaged is an error that says so', () => {
  const bytes = filled(open()).toBytes();
  bytes[inspectFile(bytes.buffer).collections[0].root.page * 4096 + 20] ^= 1;
  expect(() => inspectFile(bytes)).toThrow(failsWith('CORRUPT'));
  expect(() => inspectFile(new Uint8Array(9000).fill(1))).toThrow(failsWith('NOT_A_DATABASE'));
  expect(() => inspectFile(tempPath())).toThrow(failsWith('NOT_FOUND'));
  expect(() => inspectFile(7)).toThrow(failsWith('INVALID'));
});

test('without a pin, it does not take a writer for damage', () => {
  const path = tempPath();
  filled(open(path, { pageBytes: 512 })).close();
  // A file in the folder's place keeps pins from being published.
  fs.writeFileSync(`${path}-pins`, '');
  const { read } = FreeList;
  const spy = jest.spyOn(FreeList, 'read').mockImplementationOnce((...given) => {
    fs.rmSync(`${path}-pins`);
    using writer = open(path, { log: false, durability: 'relaxed' });
    for (let round = 0; round < 4; round++) filled(writer).flush();
    return read(...given);
  });
  try {
    expect(() => inspectFile(path)).toThrow(failsWith('EXPIRED'));
  } finally {
    spy.mockRestore();
  }
});
