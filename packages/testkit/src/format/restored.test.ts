// Version 0.1.0's restore gave nodes the envelope of a value. restored.db is a file that it wrote.
import fs from 'node:fs';
import { join } from 'node:path';
import { codecs, open, salvage } from '@treering/db';
import { inspectFile } from '@treering/upkeep';
import { tempPath } from '../temp';
import { readFile } from './reader/file';

const golden = () => fs.readFileSync(join(__dirname, 'golden', 'restored.db'));
const contentsOf = (db) =>
  JSON.stringify(db.collections().map(({ name, kind }) => [name, [...db[kind](name)]]));

function fileOf(bytes) {
  const path = tempPath();
  fs.writeFileSync(path, bytes);
  return path;
}

async function salvageWithoutRoot(bytes, name) {
  const { pageBytes, collections } = inspectFile(bytes);
  const { page, kind } = collections.find((collection) => collection.name === name).root;
  expect(kind).not.toBe('leaf');
  const path = fileOf(Buffer.from(bytes).fill(0, page * pageBytes, (page + 1) * pageBytes));
  let copy;
  await salvage(path, (options, fill) => fill((copy = open(options))), { useOlder: false });
  return copy;
}

test.each(['tree', 'hash map'])(
  'salvage finds the nodes under the lost root of %s',
  async (name) => {
    expect(contentsOf(await salvageWithoutRoot(golden(), name))).toBe(contentsOf(open(golden())));
  },
);

test('a backup is mended', async () => {
  const copy = tempPath();
  await open(golden()).backup(copy);
  expect(() => readFile(fs.readFileSync(copy))).not.toThrow();
  expect(contentsOf(open(fs.readFileSync(copy)))).toBe(contentsOf(open(golden())));
});

test('compaction mends the file, and leaves it no larger', async () => {
  const path = fileOf(golden());
  const db = open(path);
  const { beforeBytes, afterBytes } = await db.compact();
  expect(afterBytes).toBeLessThanOrEqual(beforeBytes);
  expect(db.check().problems).toEqual([]);
  expect(contentsOf(db)).toBe(contentsOf(open(golden())));
  db.close();
  expect(() => readFile(fs.readFileSync(path))).not.toThrow();
});

test('restore marks its nodes, of every level and kind of collection', () => {
  const db = open({ pageBytes: 512 });
  const fill = (text) =>
    db.write((tx) => {
      for (let n = 0; n < 300; n++) {
        tx.tree('tree').set(n, text.repeat(n % 100 === 0 ? 900 : 9));
        tx.hashMap('hashed').set(n, text);
        tx.table('table').add(n % 9, text + n);
      }
    });
  fill('a');
  db.tag('first');
  fill('b');
  db.restore('first');
  expect(() => readFile(Buffer.from(db.toBytes()))).not.toThrow();
});

test('salvage does not take a value that has the bytes of a node for one', async () => {
  // The one leaf of another file, stamped with the commit that is about to store it as a value.
  const other = open({ pageBytes: 512 });
  other.tree('tree').set(5.5, 'planted'.repeat(20)).set(6.5, 'planted'.repeat(20));
  const image = Buffer.from(other.toBytes());
  const { page, sizeBytes } = inspectFile(image).collections[0].root;
  const leaf = image.subarray(page * 512 + 23, page * 512 + 23 + sizeBytes);

  const db = open({ pageBytes: 512 });
  db.write((tx) => {
    for (let n = 0; n < 60; n++) tx.tree('tree').set(n, 'kept'.repeat(9));
    leaf.writeUIntBE(1, 1, 6);
    tx.tree('values', { value: codecs.bytes }).set(1, leaf);
  });
  const copy = await salvageWithoutRoot(db.toBytes(), 'tree');
  expect(contentsOf(copy)).toBe(contentsOf(db));
});
