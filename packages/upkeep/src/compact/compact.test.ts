import fs from 'node:fs';
import { codecs } from '@treering/core';
import { open } from '@treering/db';
import { Random, SimulatedDisk, tempPath, testSeed } from '@treering/testkit';
import {
  BACKWARDS,
  contentsOf,
  crashAtEveryCall,
  hexOf,
  historyOf,
  KEY,
  keyAt,
  openDisk,
  pairs,
} from '@treering/testkit/copying';

const NOT_HELD = { heldBytes: 0, heldBy: { tags: [], keptRevisions: 0, readers: 0 } };

/** Fills a collection and deletes nine entries in ten at random. */
function thinOut(db, kind = 'tree', count = 4000, options = {}) {
  const random = new Random(testSeed);
  const map = db[kind]('m', options);
  map.load(pairs(count, 100));
  db.write((tx) => {
    const inside = map.in(tx);
    for (let n = 0; n < count; n++) if (random.chance(0.9)) inside.delete(keyAt(n));
  });
  return map;
}

function freshBytes(map, { pageBytes, key } = {}) {
  const db = open({ pageBytes, key });
  db[map.kind]('m').load(map);
  return db.toBytes().length;
}

test.each([
  ['tree', {}],
  ['tree', { pageBytes: 512, cacheBytes: 0 }],
  ['tree', { key: KEY, durability: 'relaxed' }],
  ['tree', { writers: 'many' }],
  ['tree', { inMemory: true }],
  ['hashMap', {}],
  ['hashMap', { pageBytes: 512, key: KEY }],
])(`a thinned %s shrinks to near a fresh load (%#, seed ${testSeed})`, async (kind, options) => {
  const file = tempPath();
  const db = open(file, options);
  const map = thinOut(db, kind, options.pageBytes ? 2500 : 4000);
  const [before, phases] = [historyOf(db), new Set()];
  const result = await db.compact({ onProgress: ({ phase }) => phases.add(phase) });
  expect(result).toMatchObject(NOT_HELD);
  expect(result.beforeBytes).toBeGreaterThan(5 * result.afterBytes);
  expect(result.afterBytes).toBeLessThan(1.3 * freshBytes(map, options));
  expect([...phases]).toEqual(['repack', 'move']);
  expect([historyOf(db), db.check().problems]).toEqual([before, []]);
  db.close();
  expect(fs.statSync(file).size).toBe(result.afterBytes);
});

test('it needs no comparator', async () => {
  const db = open();
  thinOut(db, 'tree', 3000, { key: BACKWARDS });
  const copy = open(db.toBytes(), { readOnly: false });
  const { beforeBytes, afterBytes } = await copy.compact();
  expect(afterBytes).toBeLessThan(beforeBytes / 5);
  expect([contentsOf(copy), copy.check().problems]).toEqual([contentsOf(db), []]);
});

test('it moves large values, the catalog and the revision tree', async () => {
  const db = open({ pageBytes: 512 });
  for (let n = 0; n < 30; n++) db.tag(`the empty database ${n}`);
  const blobs = db.tree('blobs', { value: codecs.bytes });
  const value = new Random(testSeed).bytes(2_500_000);
  blobs.set('filler', new Uint8Array(3_500_000));
  blobs.set('huge', value).set('large', value.subarray(0, 3000));
  db.write((tx) => pairs(40).forEach(([name]) => tx.tree(name).set(1, name)));
  db.tag('once more', 0);
  blobs.delete('filler');
  expect((await db.compact()).afterBytes).toBeLessThan(2_620_000);
  expect(Buffer.compare(blobs.get('huge'), value)).toBe(0);
  expect(db.check().problems).toEqual([]);
});

test('a file with half-empty nodes and no free pages shrinks, and is never seen larger', async () => {
  const disk = new SimulatedDisk(testSeed);
  const db = openDisk(disk, { pageBytes: 512 });
  db.write((tx) => {
    for (const entry of new Random(testSeed).shuffled(pairs(2500))) tx.tree('m').set(...entry);
  });
  const sizes = [disk.sizeBytes];
  await db.compact({ onProgress: () => sizes.push(disk.sizeBytes) });
  expect(sizes).toEqual(sizes.toSorted((a, b) => b - a));
  expect(disk.sizeBytes).toBeLessThan(0.8 * sizes[0]);
  expect(db.check().problems).toEqual([]);
});

test(`whatever the file and wherever it is aborted, it ends no larger (seed ${testSeed})`, async () => {
  const random = new Random(testSeed);
  for (let round = 0; round < 16; round++) {
    const disk = new SimulatedDisk(testSeed);
    const db = openDisk(disk, { pageBytes: 512, keepRevisions: random.pick([0, 0, 0, 2]) });
    const snapshots = [];
    for (let commit = random.below(7); commit > 0; commit--) {
      db.write((tx) => {
        const kind = random.pick(['tree', 'hashMap']);
        const [map, deletes] = [tx[kind](kind), random.chance(0.4)];
        for (let n = random.pick([1, 20, 400]); n > 0; n--) {
          if (deletes) map.delete(random.below(200));
          else map.set(random.below(200), hexOf(random, random.pick([8, 8, 150, 700])));
        }
      });
      if (random.chance(0.1)) db.tag(`tag ${commit}`);
      if (random.chance(0.05)) snapshots.push(db.snapshot());
    }
    const state = () => [historyOf(db), snapshots.map(contentsOf), db.check().problems];
    const [before, beforeBytes] = [state(), disk.sizeBytes];
    const controller = new AbortController();
    let reportsLeft = random.pick([1, 2, 3, 5, Infinity, Infinity]);
    await db
      .compact({ signal: controller.signal, onProgress: () => --reportsLeft || controller.abort() })
      .catch((error) => expect(error).toBe(controller.signal.reason));
    expect(disk.sizeBytes).toBeLessThanOrEqual(beforeBytes);
    expect(state()).toEqual(before);
    db.close();
    expect(disk.sizeBytes).toBeLessThanOrEqual(beforeBytes);
  }
});

test('it works on a full disk, if the file has free pages', async () => {
  const disk = new SimulatedDisk(testSeed);
  const db = openDisk(disk);
  thinOut(db);
  db.tree('m').set('one more', 'commit');
  db.tree('m').deleteRange({ lt: keyAt(1300) });
  disk.capacityBytes = disk.sizeBytes;
  expect((await db.compact()).afterBytes).toBeLessThan(disk.capacityBytes / 5);
});

test('it leaves alone what pins share, and says what they hold', async () => {
  const file = tempPath();
  const db = open(file);
  const map = thinOut(db);
  const reader = open(file, { readOnly: true });
  const snapshot = reader.snapshot();
  const seen = contentsOf(snapshot);
  const held = await db.compact();
  expect(held.heldBy).toEqual({ tags: [], keptRevisions: 0, readers: 1 });
  expect(held.heldBytes).toBeGreaterThan(held.afterBytes / 2);
  reader.clearCache();
  expect(contentsOf(snapshot)).toBe(seen);
  snapshot.close();

  db.tag('kept');
  expect((await db.compact()).heldBy).toEqual({ tags: ['kept'], keptRevisions: 0, readers: 0 });
  expect(db.stats().pages.waiting).toBeLessThan(4);
  db.untag('kept');
  const freed = await db.compact();
  expect(freed).toMatchObject(NOT_HELD);
  expect(freed.afterBytes).toBeLessThan(1.4 * freshBytes(map));
  expect([contentsOf(reader), db.check().problems]).toEqual([seen, []]);
  reader.close();
  db.close();
});

test('readers and writers go on between its steps', async () => {
  const file = tempPath();
  const options = { writers: 'many', durability: 'relaxed' };
  const [db, other] = [open(file, options), open(file, options)];
  const { size } = thinOut(db);
  let [isDone, writes] = [false, 0];
  const compaction = db.compact().finally(() => (isDone = true));
  while (!isDone) {
    const snapshot = other.snapshot();
    await db.writeAsync(async (tx) => {
      tx.tree('m').set(writes++, 'queued');
      await new Promise(setImmediate);
    });
    other.tree('m').set(writes++, 'in turn');
    expect([...snapshot.tree('m')]).toHaveLength(size + writes - 2);
    snapshot.close();
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
  const { beforeBytes, afterBytes } = await compaction;
  expect(afterBytes).toBeLessThan(beforeBytes / 2);
  expect([db.tree('m').size, db.check().problems]).toEqual([size + writes, []]);
  other.close();
  db.close();
});

test('it is refused where it cannot work', async () => {
  const db = open();
  await expect(open(db.toBytes()).compact()).rejects.toMatchObject({ code: 'READ_ONLY' });
  await expect(db.compact({ full: true })).rejects.toMatchObject({ code: 'INVALID' });
  await expect(db.writeAsync(() => db.compact())).rejects.toMatchObject({ code: 'INVALID' });
  await expect(db.compact({ onProgress: () => db.close() })).rejects.toMatchObject({
    code: 'CLOSED',
  });
});

test.each([
  ['thinned', {}],
  ['thinned', { key: KEY }],
  ['cramped', {}],
])('a crash at any call loses nothing (%s %#)', async (shape, secret) => {
  const options = { pageBytes: 512, ...secret };
  const db = open(options);
  if (shape === 'cramped') {
    db.write((tx) =>
      pairs(90, 100)
        .reverse()
        .forEach((entry) => tx.tree('m').set(...entry)),
    );
  } else {
    db.tree('early').set('a', 1);
    db.tag('early');
    thinOut(db, 'tree', 60);
    db.hashMap('h').load([...pairs(20), ['large', 'x'.repeat(600)]]);
  }
  const [image, before] = [db.toBytes(), historyOf(db)];
  expect((await db.compact()).afterBytes).toBeLessThan(image.length);
  const calls = await crashAtEveryCall(
    image,
    options,
    (target) => target.compact(),
    (reopened) => expect(historyOf(reopened)).toEqual(before),
  );
  expect(calls).toBeGreaterThan(40);
});

test('after a read that fails, at any point, writing goes on and the file is sound', async () => {
  const db = open({ pageBytes: 512 });
  db.tag('empty');
  db.tree('filler').load(pairs(100, 100));
  for (let n = 0; n < 14; n++) db.tag(`tag ${n}`, 'empty');
  db.tree('late').load([...pairs(20), ['large', 'x'.repeat(600)]]);
  db.drop('filler');
  const image = db.toBytes();
  for (let read = 1, hasFailed = true; hasFailed; read++) {
    const disk = new SimulatedDisk(testSeed, image);
    const target = openDisk(disk, { cacheBytes: 0 });
    disk.failAt(read, 'read');
    await target.compact().catch((error) => expect(error.code).toBe('IO'));
    hasFailed = disk.armedFaults === 0;
    disk.disarm();
    for (const n of [1, 2, 3]) target.tree('late').set(n, n);
    expect([read, target.check().problems]).toEqual([read, []]);
  }
});
