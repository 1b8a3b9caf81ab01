// The H-tree in a real file, under keys whose hashes are chosen to force each of its shapes.
import { codecs, isDirectory } from '@treering/core';
import { auditHashNode, murmurHash3 } from '@treering/htree';
import { NO_PEERS } from '@treering/store/records';
import { keyWithHash, Random, SimulatedDisk, testSeed } from '@treering/testkit';
import { openOn } from '../open';
import { scopeOf } from '../session/scope';
import fc from 'fast-check';

const SEED = 7;
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const times = (length, make) => Array.from({ length }, (_, index) => make(index));

function setUp(options = {}, mapOptions = {}, disk = new SimulatedDisk()) {
  const db = openOn(
    { device: disk.open(), peers: NO_PEERS },
    { pageBytes: 512, log: false, ...options },
  );
  const coding = { key: codecs.bytes, value: codecs.string };
  return { db, disk, map: db.hashMap('map', { ...coding, hashSeed: SEED, ...mapOptions }) };
}

/** Audits every committed node, and returns what each is. */
function nodesOf(db) {
  const { nodes } = scopeOf(db).store;
  const { tree, spec } = scopeOf(db).store.latestCatalog().find('map');
  const found = [];
  const visit = (address, parent) => {
    const node = nodes.read(address);
    const problem = auditHashNode(node, parent, spec);
    if (problem) throw new Error(problem);
    found.push(node);
    for (let at = 0; !node.isLeaf && at < node.count; at++) visit(node.childAddress(at), node);
  };
  if (tree.root) visit(tree.root.address);
  return found;
}

function expectHolds(map, model) {
  const entries = [...map].map(([key, value]) => `${hex(key)} ${value}`);
  expect(entries.sort()).toEqual([...model].map((entry) => entry.join(' ')).sort());
  expect(map.size).toBe(model.size);
  expect([...model].filter(([key, value]) => map.get(Buffer.from(key, 'hex')) !== value)).toEqual(
    [],
  );
}

function expectSound(db) {
  nodesOf(db);
  expect(db.check().problems).toEqual([]);
}

test('keyWithHash makes distinct keys of a chosen hash', () => {
  const keys = times(50, (serial) => keyWithHash(0xfeedf00d, serial, SEED, 8 + 4 * (serial % 3)));
  expect(new Set(keys.map(hex)).size).toBe(50);
  expect(new Set(keys.map((key) => murmurHash3(key, SEED)))).toEqual(new Set([0xfeedf00d]));
});

test('any edits, savepoints and rollbacks leave what a Map would hold', () => {
  // Few byte values, so that hashes meet at every depth and leave empty slots between them.
  const hashByte = fc.constantFrom(0, 0, 0, 9, 9, 10, 128, 255);
  const hashes = fc.array(
    fc
      .tuple(hashByte, hashByte, hashByte, hashByte)
      .map((bytes) => Buffer.from(bytes).readUInt32BE()),
    { minLength: 1, maxLength: 40, size: 'max' },
  );
  const settings = fc.record({
    bucketEntries: fc.constantFrom(undefined, undefined, 1, 2, 3, 8),
    cacheBytes: fc.constantFrom(0, 8192, Infinity),
    keyCount: fc.constantFrom(12, 80, 240),
    seed: fc.nat(),
  });
  const run = (hashes, { bucketEntries, cacheBytes, keyCount, seed }) => {
    const random = new Random(seed);
    const { db, map } = setUp({ cacheBytes, durability: 'relaxed' }, { bucketEntries });
    const keys = times(keyCount, (serial) =>
      keyWithHash(random.pick(hashes), serial, SEED, random.chance(0.03) ? 700 : 8),
    );
    let model = new Map();
    const undone = (around, work) => {
      const before = new Map(model);
      const fails = random.chance(0.25);
      try {
        around((inner) => {
          work(inner);
          if (fails) throw random;
        });
      } catch (error) {
        if (error !== random) throw error;
        model = before;
      }
    };
    const edit = (tx, growth, depth) => {
      const inside = map.in(tx);
      for (let left = random.below(keyCount >> (2 * depth)); left >= 0; left--) {
        const key = random.pick(keys);
        if (depth < 2 && random.chance(0.03)) {
          undone(
            (work) => tx.savepoint(work),
            () => edit(tx, growth, depth + 1),
          );
          continue;
        }
        const length = random.pick([0, 5, 5, 40, 100, 600]);
        const value = random.chance(growth) ? 'xyz'[left % 3].repeat(length) : undefined;
        if (inside.put(key, value) !== model.get(hex(key))) throw new Error(`put ${hex(key)}`);
        if (value === undefined) model.delete(hex(key));
        else model.set(hex(key), value);
      }
    };
    for (const growth of [0.95, 0.8, 0.5, 0.05, 0, 0, 0.9]) {
      const [snapshot, before] = [db.snapshot(), new Map(model)];
      undone(
        (work) => db.write(work),
        (tx) => edit(tx, growth, 0),
      );
      expectHolds(map.in(snapshot), before);
      snapshot.close();
      expectHolds(map, model);
      expectSound(db);
    }
    db.write((tx) => random.shuffled(keys).forEach((key) => map.in(tx).delete(key)));
    expect(nodesOf(db)).toEqual([]);
    expectSound(db);
    db.close();
  };
  fc.assert(fc.property(hashes, settings, run), { numRuns: 12 });
});

describe.each([undefined, 8])('with bucketEntries %p', (bucketEntries) => {
  test.each([
    [0, 1500],
    [1, 1500],
    [2, 1500],
    [3, 1500],
    [4, 5000],
  ])(`hashes that share %d bytes: %d keys go in and out (seed ${testSeed})`, (shared, count) => {
    const random = new Random(testSeed);
    const { db, map } = setUp({}, { bucketEntries });
    const livePages = db.stats().pages.live;
    const keys = times(count, (serial) => {
      const hash = Buffer.from(random.bytes(4)).fill(0xab, 0, shared).readUInt32BE();
      return keyWithHash(hash, serial, SEED);
    });
    const model = new Map(keys.map((key, serial) => [hex(key), `value ${serial}`]));
    db.write((tx) =>
      random.shuffled(keys).forEach((key) => map.in(tx).set(key, model.get(hex(key)))),
    );
    expectHolds(map, model);
    expectSound(db);
    const levels = new Set(
      nodesOf(db)
        .filter(isDirectory)
        .map((node) => node.level),
    );
    expect(levels.size).toBeGreaterThanOrEqual(Math.min(shared + 1, 4));
    expect(map.has(keyWithHash(0xabababab, count, SEED))).toBe(false);

    const [last, ...others] = random.shuffled(keys);
    db.write((tx) => expect(others.every((key) => map.in(tx).delete(key))).toBe(true));
    expect(nodesOf(db).map((node) => [node.level, node.count])).toEqual([[0, 1]]);
    map.delete(last);
    expect(nodesOf(db)).toEqual([]);
    expectSound(db);
    // Apart from the free list, which has more to record now.
    expect(db.stats().collections[0].bytes).toBe(0);
    expect(db.stats().pages.live).toBeLessThanOrEqual(livePages + 8);
  });
});

test('the ninth entry splits a classic bucket, and a rollback joins it again', () => {
  const { db, map } = setUp({}, { bucketEntries: 8 });
  const keys = times(9, (slot) => keyWithHash(slot << 28, 0, SEED));
  const model = new Map(keys.slice(0, 8).map((key) => [hex(key), 'a']));
  keys.slice(0, 8).forEach((key) => map.set(key, 'a'));
  const tx = db.begin();
  map.in(tx).set(keys[8], 'b');
  tx.rollback();
  expectHolds(map, model);
  expect(nodesOf(db).map((node) => node.count)).toEqual([8]);
  map.set(keys[8], 'b');
  expect(nodesOf(db).map((node) => node.count)).toEqual([2, 4, 5]);
  expectSound(db);
});

test('a key beside a directory gets a bucket of its own, on either side', () => {
  const { db, map } = setUp({}, { bucketEntries: 1 });
  const hashes = [0x80000000, 0x80010000, 0x90000000, 0x10000000];
  hashes.forEach((hash) => map.set(keyWithHash(hash, 0, SEED), 'a'));
  expect(nodesOf(db).map((node) => node.level)).toEqual([67, 0, 66, 0, 0, 0]);
  expectSound(db);
});

test('deleting most keys merges the buckets', () => {
  const { db, map } = setUp();
  const keys = times(8000, (serial) => Uint8Array.of(serial >> 8, serial));
  db.write((tx) => keys.forEach((key) => map.in(tx).set(key, 'ten bytes.')));
  db.write((tx) => keys.slice(400).forEach((key) => map.in(tx).delete(key)));
  expect(db.stats().collections[0].fill).toBeGreaterThan(0.3);
  expectSound(db);
});

test.each([
  ['small pages', { pageBytes: 512 }],
  ['large pages', { pageBytes: 65536 }],
  ['encryption', { pageBytes: 4096, key: new Uint8Array(32) }],
])('keys of the greatest length collide and part, with %s', (_, options) => {
  const { db, map } = setUp(options);
  const keys = times(16, (n) => keyWithHash([0, 1, 1 << 8, 1 << 24][n % 4], n, SEED, 16384));
  const model = new Map(keys.map((key) => [hex(key), 'v'.repeat(100)]));
  db.write((tx) => keys.forEach((key) => map.in(tx).set(key, 'v'.repeat(100))));
  db.clearCache();
  expectHolds(map, model);
  expectSound(db);
  keys.forEach((key) => expect(map.delete(key)).toBe(true));
  expectSound(db);
});
