// Releases share a file through its pins folder, so that is frozen as the file itself is.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { open } from '@treering/db';
import { tempPath } from '../temp';
import { readFile } from './reader/file';
import { readPinFile } from './reader/pins';
import { SHARED_DEADLINE, SHARED_KEY as key, SHARED_REVISION, writeShared } from './write-shared';

const NAMES = ['shared.db', 'writer.pins', 'reader.pins', 'folder.json'];
const golden = Object.fromEntries(
  NAMES.map((name) => [name, fs.readFileSync(join(__dirname, 'golden', 'shared', name))]),
);
const upTo = (last, first = 1) => Array.from({ length: last - first + 1 }, (_, n) => first + n);
const usersAt = (revision) => upTo(revision, 2).map((id) => [id, { parity: id % 2 }]);

test('shared holds the files that were frozen', () => {
  const all = Buffer.concat(Object.values(golden));
  expect(createHash('sha256').update(all).digest('hex')).toBe(
    '0878a44765418173136c8109a8430c0866a1c52093b638d51b52e98436e0e7a2',
  );
});

describe.each([
  ['as it was frozen', () => golden],
  ['as the engine writes it today', () => writeShared(tempPath())],
])('%s', (_, load) => {
  let files;
  beforeAll(() => void (files = load()));

  test('the file has an index and deadlines in a sealed log', () => {
    const { collections, seen, clean } = readFile(files['shared.db'], { key });
    const [{ items, attached }] = collections;
    expect([clean, items]).toEqual([false, usersAt(SHARED_REVISION)]);
    expect(attached['index parity']).toEqual(
      items.map(([id]) => [id % 2, id]).sort(([a], [b]) => a - b),
    );
    expect([...seen]).toEqual(expect.arrayContaining(['logged table', 'logged treeSet']));
  });

  test('the pin files read as the pages say', () => {
    const [writer, reader] = ['writer', 'reader'].map((n) => readPinFile(files[`${n}.pins`], 34));
    expect([writer.recovered, reader.recovered]).toEqual([true, false]);
    expect(writer.pins.map(({ revision }) => revision)).toEqual(upTo(SHARED_REVISION - 1));
    expect(new Set(writer.pins.map(({ isLogged }) => isLogged)).size).toBe(2);
    const { sequence } = writer.pins.at(-1);
    expect(writer.journal.at(-1)).toEqual([sequence, true]);
    expect(reader.pins).toEqual([
      { sequence, sort: 3 },
      { sequence, sort: 2, revision: SHARED_REVISION, isLogged: true },
    ]);
  });

  test('the folder has a token, two markers with their signs, and a claim of the turn', () => {
    const { token, ...sizes } = JSON.parse(files['folder.json']);
    const markers = Object.keys(sizes).flatMap(
      (name) => /^[0-9a-f]+-([0-9a-f]{16})\.pins$/.exec(name)?.[1] ?? [],
    );
    const companions = markers.map((random) =>
      Object.keys(sizes)
        .filter((name) => name.startsWith(`${random}.`))
        .map((name) => `${name.slice(17).replace(/.+\.live$/, 'sign')} ${sizes[name]}`)
        .sort(),
    );
    expect(companions.sort()).toEqual([['claim 2', 'sign 0'], ['sign 0']]);
    expect([16, 24]).toContain(token);
    expect(Object.keys(sizes)).toHaveLength(5);
  });
});

test.each([
  ['writer.pins', upTo(SHARED_REVISION - 1)],
  ['reader.pins', [SHARED_REVISION]],
])('the engine joins the snapshots in %s', (name, revisions) => {
  const path = tempPath();
  fs.writeFileSync(path, golden['shared.db']);
  // A live handle lends its marker to the frozen pins.
  using _holder = open(path, { key, readOnly: true });
  const marker = fs.readdirSync(`${path}-pins`).find((each) => each.endsWith('.pins'));
  using db = open(path, { key, readOnly: true });
  expect(() => db.snapshot(5)).toThrow(expect.objectContaining({ code: 'NOT_FOUND' }));
  fs.writeFileSync(join(`${path}-pins`, marker), golden[name]);
  for (const revision of revisions) {
    using snapshot = db.snapshot(revision);
    expect([...snapshot.tree('users')]).toEqual(usersAt(revision));
  }
  expect(db.readers().map(({ revision }) => revision)).toEqual(
    name === 'writer.pins' ? revisions : [undefined, SHARED_REVISION],
  );
});

test('the file opens in the engine, and takes a write', () => {
  const path = tempPath();
  fs.writeFileSync(path, golden['shared.db']);
  using db = open(path, { key });
  const users = db.tree('users').set(1, { parity: 1 });
  expect(users.expiresAt(SHARED_REVISION)).toEqual(SHARED_DEADLINE);
  expect([users.index('parity').count({ gte: 1 }), db.check().problems]).toEqual([20, []]);
});
