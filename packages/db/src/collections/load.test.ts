import fs from 'node:fs';
import path from 'node:path';
import { defaultHost } from '@treering/store';
import { Random, SimulatedDisk, tempPath, testSeed } from '@treering/testkit';
import {
  BACKWARDS,
  contentsOf,
  crashAtEveryCall,
  hexOf,
  KEY,
  keyAt,
  openDisk,
  pairs,
} from '@treering/testkit/copying';
import { codecs, open } from '../public';

const code = (code, text = '') =>
  expect.objectContaining({ code, message: expect.stringContaining(text) });

async function* later(entries) {
  yield* entries;
}

afterEach(() => jest.restoreAllMocks());

describe(`a load gives what single writes give (seed ${testSeed})`, () => {
  const set = (collection, [key, value]) => collection.set(key, value);
  const add = (collection, key) => collection.add(key);
  test.each([
    ['tree', {}, set],
    ['tree', { key: BACKWARDS, compress: true }, set],
    ['table', {}, (table, [key, value]) => table.add(key, value)],
    ['treeSet', {}, add],
    ['hashMap', { hashSeed: 1 }, set],
    ['hashMap', { hashSeed: 1, bucketEntries: 3 }, set],
    ['hashSet', { hashSeed: 1 }, add],
  ])('%s %#', (kind, options, write) => {
    const random = new Random(testSeed);
    const [loaded, written] = [open({ pageBytes: 512 }), open({ pageBytes: 512 })];
    const entry = () => {
      const number = random.below(1000);
      const key = random.pick(['k', 'K']) + String(number).padEnd(number % 97 ? 0 : 600, 'x');
      return write === add ? key : [key, hexOf(random, random.chance(0.02) ? 900 : 12)];
    };
    for (const count of [1, 2, 500, 1, 30, 0, 150]) {
      const [before, entries, after] = [5, count, 5].map((length) => Array.from({ length }, entry));
      const withOthers = (db, work) =>
        db.write((tx) => {
          const collection = tx[kind]('c', options);
          if (count % 2 === 0) before.forEach((one) => write(collection, one));
          work(collection);
          after.forEach((one) => write(collection, one));
        });
      withOthers(loaded, (collection) => expect(collection.load(entries)).toBe(count));
      withOthers(written, (collection) => entries.forEach((one) => write(collection, one)));
      expect(contentsOf(loaded)).toBe(contentsOf(written));
      expect(loaded.check().problems).toEqual([]);
    }
  });
});

test('trees of every small size are sound, and so is a load at either end of them', () => {
  const db = open({ pageBytes: 512 });
  const all = pairs(140, 200);
  for (let count = 0; count + 1 < all.length; count += count < 40 ? 1 : 11) {
    const tree = db.tree('t');
    tree.load(all.slice(1, count + 1));
    tree.load([[all[count + 1][0], 'last']]);
    tree.load([[all[0][0], 'first']]);
    expect([tree.size, tree.get(all[count + 1][0]), db.check().ok]).toEqual([
      count + 2,
      'last',
      true,
    ]);
    tree.clear();
  }
});

test.each([
  ['an iterable', (entries) => entries],
  ['an async iterable', later],
])('%s is one commit of full leaves, and its progress is reported', async (_, wrap) => {
  const db = open();
  const tree = db.tree('t');
  const [revision, seen] = [db.revision, []];
  const entries = new Random(testSeed).shuffled(pairs(5000));
  const result = tree.load(wrap(entries), { onProgress: (progress) => seen.push(progress) });
  expect(typeof result).toBe(wrap === later ? 'object' : 'number');
  expect(await result).toBe(5000);
  expect(db.revision).toBe(revision + 1);
  expect(db.stats().collections[0].fill).toBeGreaterThan(0.95);
  expect(seen[0]).toEqual({ phase: 'read', done: 4096, total: undefined });
  expect(seen.at(-1)).toEqual({ phase: 'write', done: 5000, total: 5000 });
});

test.each(['tree', 'hashMap'])('a small load into a large %s writes only a few paths', (kind) => {
  const disk = new SimulatedDisk(testSeed);
  const map = openDisk(disk)[kind]('m');
  map.load(pairs(5000, 100));
  const before = disk.counts.bytesWritten;
  map.load([5, 2500, 4500].map((index) => [`${keyAt(index)}+`, 'new']));
  expect(disk.counts.bytesWritten - before).toBeLessThan(20 * 4096);
  expect(map.size).toBe(5003);
});

test('repeated loads of one entry do not leave a leaf each', () => {
  const db = open();
  for (const entry of pairs(160)) db.tree('t').load([entry]);
  expect(db.stats().collections[0].fill).toBeGreaterThan(0.4);
});

test('the source may read the collection, and sees it unchanged', () => {
  const db = open({ cacheBytes: 0 });
  const tree = db.tree('t');
  tree.load(pairs(700));
  function* doubled(source) {
    for (const [key, value] of source) yield [`${key}+`, value];
  }
  tree.load(doubled(tree));
  db.write((tx) => tree.in(tx).load(doubled(tree.in(tx))));
  expect([tree.size, db.check().ok]).toEqual([2100, true]);
});

test.each([
  [['only a key'], 'INVALID', 'pair'],
  ['ab', 'INVALID', 'pair'],
  [['key', undefined], 'INVALID', 'undefined'],
  [[NaN, 1], 'INVALID', 'NaN'],
  [['k'.repeat(20_000), 1], 'TOO_LARGE', 'limit'],
])('a bad entry is named by its index (%#)', async (bad, errorCode, text) => {
  const tree = open().tree('t');
  const entries = [...pairs(3), bad];
  expect(() => tree.load(entries)).toThrow(code(errorCode, 'index 3'));
  await expect(tree.load(later(entries))).rejects.toEqual(code(errorCode, text));
  expect(tree.size).toBe(0);
});

test('bad arguments are refused', async () => {
  const db = open();
  const tree = db.tree('t');
  for (const source of [undefined, null, 5, { a: 1 }]) {
    expect(() => tree.load(source)).toThrow(code('INVALID', 'iterable'));
  }
  expect(() => tree.load([], { sorted: true })).toThrow(code('INVALID', 'sorted'));
  expect(() => tree.load([], { signal: 1 })).toThrow(code('INVALID', 'AbortSignal'));
  await expect(tree.load(later([]), { onProgress: 1 })).rejects.toEqual(code('INVALID'));
  db.read((snapshot) => expect(() => tree.in(snapshot).load([])).toThrow(code('READ_ONLY')));
});

test.each(['tree', 'hashMap'])(
  'a %s load that fails half written leaves its transaction whole',
  (kind) => {
    const db = open({ pageBytes: 512, cacheBytes: 0 });
    const map = db[kind]('m');
    db.write((tx) => {
      const inside = map.in(tx);
      for (const [key] of pairs(200)) inside.set(key, 'old');
      const onProgress = ({ phase }) =>
        phase === 'write' && inside.set('a', 'write from the listener');
      expect(() => inside.load(pairs(1000), { onProgress })).toThrow(code('INVALID'));
      inside.set('after', 'old');
    });
    expect([map.size, new Set(map.values()), db.check().ok]).toEqual([201, new Set(['old']), true]);
  },
);

test('a source that ends the transaction or replaces the collection stops the load', () => {
  const db = open();
  function* doing(action) {
    yield ['a', { shape: 1 }];
    action();
  }
  const tx = db.begin();
  const replace = () => tx.drop('t') && tx.tree('t');
  expect(() => tx.tree('t').load(doing(replace))).toThrow(code('INVALID', 'dropped'));
  expect(() => tx.tree('t').load(doing(() => tx.commit()))).toThrow(code('CLOSED'));
  expect([db.tree('t').size, db.check().ok]).toEqual([0, true]);
});

test('an async load joins the transaction of its handle', async () => {
  const db = open();
  const tree = db.tree('t');
  const attempt = db.writeAsync(async (tx) => {
    await tree.in(tx).load(later(pairs(10)));
    throw new Error(`saw ${tree.in(tx).size}`);
  });
  await expect(attempt).rejects.toThrow('saw 10');
  expect(tree.size).toBe(0);
});

test('an abort does not wait for a source that has stalled', async () => {
  const db = open();
  const controller = new AbortController();
  async function* stalling() {
    yield ['a', 1];
    setImmediate(() => controller.abort(new Error('enough')));
    await new Promise(() => {});
  }
  await expect(db.tree('t').load(stalling(), { signal: controller.signal })).rejects.toThrow(
    'enough',
  );
  expect([...db.tree('t').set('b', 2).keys()]).toEqual(['b']);
});

test('closing the database ends an async load', async () => {
  const db = open();
  const onProgress = ({ phase }) => phase === 'write' && queueMicrotask(() => db.close());
  await expect(db.tree('t').load(later(pairs(9000)), { onProgress })).rejects.toEqual(
    code('CLOSED'),
  );
});

test.each([undefined, 'read', 'write'])(
  'scratch space is gone after a load aborted at %s',
  (abortAt) => {
    const file = tempPath();
    const db = open(file, { durability: 'relaxed' });
    const tree = db.tree('t', { value: codecs.bytes });
    const made = jest.spyOn(defaultHost, 'scratchDevice');
    const controller = new AbortController();
    const onProgress = ({ phase, done }) => phase === abortAt && done > 1100 && controller.abort();
    const entries = Array.from({ length: 1300 }, (_, n) => [
      (n * 7) % 1300,
      new Uint8Array(16_000),
    ]);
    const load = () => tree.load(entries, { signal: controller.signal, onProgress });
    if (abortAt === undefined) load();
    else expect(load).toThrow('aborted');
    expect(made.mock.calls).toEqual([[file]]);
    expect(() => made.mock.results[0].value.size()).toThrow(code('CLOSED'));
    expect([tree.size, db.check().ok]).toEqual([abortAt ? 0 : 1300, true]);
    db.close();
    expect(fs.readdirSync(path.dirname(file))).toEqual(['test.db']);
  },
);

test.each([
  ['tree', {}],
  ['tree', { key: KEY }],
  ['hashMap', {}],
  ['hashMap', { key: KEY }],
])('a crash at any call of a load leaves all of it or none (%s %#)', async (kind, secret) => {
  const options = { pageBytes: 512, ...secret };
  const db = open(options);
  db[kind]('m').load(pairs(100));
  const [image, before] = [db.toBytes(), contentsOf(db)];
  const entries = [...pairs(200, 30).slice(50), ['large', 'x'.repeat(3000)]];
  const load = (target) => target[kind]('m').load(entries);
  load(db);
  const after = contentsOf(db);
  const calls = await crashAtEveryCall(image, options, load, (reopened, hadFinished) => {
    expect(hadFinished ? [after] : [before, after]).toContain(contentsOf(reopened));
  });
  expect(calls).toBeGreaterThan(8);
});

test.each(['tree', 'hashMap'])(
  'a read may fail anywhere in a %s load, and the rest commit',
  (kind) => {
    const db = open({ pageBytes: 512 });
    db[kind]('m').load(pairs(400));
    const image = db.toBytes();
    const entries = pairs(400, 30).filter((_, index) => index % 50 === 49);
    for (let read = 1, hasFailed = true; hasFailed; read++) {
      const disk = new SimulatedDisk(testSeed, image);
      const target = openDisk(disk, { cacheBytes: 0 });
      target.write((tx) => {
        const map = tx[kind]('m').set('a', 'unstored');
        disk.failAt(read, 'read');
        try {
          map.load(entries);
        } catch (error) {
          expect(error.code).toBe('IO');
        }
        hasFailed = disk.armedFaults === 0;
        disk.disarm();
        const loaded = [...map.values()].filter((value) => value.length === 30);
        expect([map.size, loaded.length]).toEqual([401, hasFailed ? 0 : entries.length]);
      });
      expect(target.check().problems).toEqual([]);
    }
  },
);
