import { readFileSync } from 'node:fs';
import { codecs } from '@treering/core';
import { tempPath } from '@treering/testkit';
import { open } from '../open';

const failsWith = (code) => expect.objectContaining({ code });
const times = (length, make) => Array.from({ length }, (_, index) => make(index));
const ascending = (a, b) => a - b;

let db;
beforeEach(() => (db = open()));
afterEach(() => {
  expect(db.check().problems).toEqual([]);
  db.close();
});

describe('hashMap', () => {
  test('it has the calls of a map', () => {
    const map = db.hashMap('map');
    expect(map.set('a', 1).set(['b', 2], { deep: true })).toBe(map);
    expect([map.kind, map.size, map.has('a'), map.has('b')]).toEqual(['hashMap', 2, true, false]);
    expect([map.put('a', 2), map.put('c', 3)]).toEqual([1, undefined]);
    expect([map.putIfAbsent('a', 9), map.putIfAbsent('d', 4)]).toEqual([2, undefined]);
    expect([map.replace('a', 1, 9), map.replace('a', 2, 5)]).toEqual([false, true]);
    expect([map.remove(['b', 2]), map.remove('x')]).toEqual([{ deep: true }, undefined]);
    expect([map.delete('d'), map.delete('d')]).toEqual([true, false]);
    expect([...map].sort()).toEqual([
      ['a', 5],
      ['c', 3],
    ]);
    const seen = [];
    map.forEach((value, key, self) => seen.push([key, value, self === map]));
    expect(seen).toEqual([...map.keys()].map((key, at) => [key, [...map.values()][at], true]));
    map.clear();
    expect([...map]).toEqual([]);
  });

  test('storing undefined removes', () => {
    const map = db.hashMap('map');
    ['a', 'b', 'c', 'd'].forEach((key) => map.set(key, key));
    map.set('a', undefined);
    expect(map.put('b', undefined)).toBe('b');
    expect([map.replace('c', 'x', undefined), map.has('c')]).toEqual([false, true]);
    expect(map.replace('c', 'c', undefined)).toBe(true);
    expect(map.putIfAbsent('d', undefined)).toBe('d');
    const { revision } = db;
    map.set('absent', undefined);
    expect([[...map.keys()], db.revision]).toEqual([['d'], revision]);
  });

  test('locate gives the offset of the record that holds the value', () => {
    const path = tempPath();
    const stored = open(path);
    const map = stored.hashMap('map', { value: codecs.string });
    const large = `the large one${'.'.repeat(20_000)}`;
    stored.write((tx) => {
      times(500, (n) => map.in(tx).set(n, `value number ${n};`));
      map.in(tx).set('large', large);
      expect(map.in(tx).locate(1).offset).toBeUndefined();
    });
    const [small, own] = [map.locate(123), map.locate('large')];
    expect(map.locate('absent')).toBeUndefined();
    stored.close();
    const pageAt = ({ offset }) => readFileSync(path).toString('latin1', offset, offset + 4096);
    expect(small).toMatchObject({ value: 'value number 123;', external: false });
    expect(own).toMatchObject({ value: large, external: true });
    expect(pageAt(small)).toContain('value number 123;');
    expect(pageAt(own)).toContain('the large one');
  });

  test('a large value is read only when it is asked for', () => {
    const map = db.hashMap('map');
    map.set('large', new Uint8Array(50_000)).set('small', 1);
    db.clearCache();
    map.get('small');
    const { recordsRead } = db.stats().cache;
    expect([map.has('large'), [...map.keys()].length]).toEqual([true, 2]);
    expect(db.stats().cache.recordsRead).toBe(recordsRead);
    expect(map.get('large')).toHaveLength(50_000);
    expect(db.stats().cache.recordsRead).toBeGreaterThan(recordsRead);
  });

  test('iteration is exact on a snapshot, and meets each lasting key once while editing', () => {
    const map = db.hashMap('map', { bucketEntries: 4, hashSeed: 1 });
    const keys = times(1000, (n) => n);
    db.write((tx) => keys.forEach((key) => map.in(tx).set(key, 0)));
    const before = db.snapshot();
    const seen = [];
    db.write((tx) => {
      const inside = map.in(tx);
      for (const key of inside.keys()) {
        if (key >= 1000) continue;
        seen.push(key);
        if (key % 2 === 0) inside.delete(key);
        else inside.set(key + 1000, 0).set(key + 2000, 0);
      }
    });
    expect(seen).toEqual([...map.in(before).keys()]);
    expect([seen.sort(ascending), map.size]).toEqual([keys, 1500]);
    before.close();
  });

  test('the seed is random, stored, and decides the order', () => {
    const orderOf = (name, options) => {
      const map = db.hashMap(name, options);
      db.write((tx) => times(50, (n) => map.in(tx).set(n, n)));
      return [...map.keys()];
    };
    expect(orderOf('a')).not.toEqual(orderOf('b'));
    expect(orderOf('a')).toHaveLength(50);
    expect(orderOf('c', { hashSeed: 2 ** 32 - 1 })).toEqual(
      orderOf('d', { hashSeed: 2 ** 32 - 1 }),
    );
    expect(() => db.hashMap('c', { hashSeed: 1 })).toThrow(failsWith('MISMATCH'));
    expect(() => db.hashMap('c', { bucketEntries: 8 })).toThrow(failsWith('MISMATCH'));
  });

  test('a handle follows its name to a map with another seed', () => {
    const old = db.hashMap('map', { hashSeed: 1 });
    db.drop('map');
    const current = db.hashMap('map', { hashSeed: 2, bucketEntries: 1 }).set('a', 1);
    old.set('b', 2);
    expect([old.get('a'), current.get('b')]).toEqual([1, 2]);
  });

  test.each([
    { hashSeed: -1 },
    { hashSeed: 2 ** 32 },
    { hashSeed: '1' },
    { hashSeed: null },
    { bucketEntries: 0 },
    { bucketEntries: 1.5 },
    { bucketEntries: Infinity },
    { bucketSize: 8 },
    { key: { ...codecs.string, id: 'mine', compare: () => 0 } },
    null,
  ])('the options %p are refused, and nothing is created', (options) => {
    expect(() => db.hashMap('map', options)).toThrow(failsWith('INVALID'));
    expect(() => db.hashSet('set', options)).toThrow(failsWith('INVALID'));
    expect(db.collections()).toEqual([]);
  });

  test('a range is refused, and so is a key past the limit', () => {
    const map = db.hashMap('map', { key: codecs.bytes });
    for (const collection of [map, db.hashSet('set')]) {
      for (const call of ['entries', 'keys', 'values']) {
        expect(() => collection[call]({ limit: 1 })).toThrow(failsWith('INVALID'));
      }
    }
    db.write((tx) => {
      expect(() => map.in(tx).set(new Uint8Array(16_385), 1)).toThrow(failsWith('TOO_LARGE'));
      map.in(tx).set(new Uint8Array(16_384), 1).set(new Uint8Array(0), 2);
    });
    expect([...map.values()].sort()).toEqual([1, 2]);
  });

  test.each([undefined, 2])('it loads in bulk, with bucketEntries %p', (bucketEntries) => {
    const map = db.hashMap('map', { bucketEntries, compress: true });
    expect(map.load(times(3000, (n) => [n % 2000, n]))).toBe(3000);
    map.load(times(1000, (n) => [n + 1500, -1]));
    expect([map.size, map.get(0), map.get(1000), map.get(1500)]).toEqual([2500, 2000, 1000, -1]);
  });

  test('it streams a value in and out', async () => {
    const map = db.hashMap('map', { value: codecs.bytes });
    const chunks = times(3, (n) => new Uint8Array(700_000).fill(n));
    expect(await map.setStream('video', chunks)).toBe(2_100_000);
    const read = [];
    for await (const chunk of map.getStream('video')) read.push(chunk);
    expect(Buffer.concat(read).equals(Buffer.concat(chunks))).toBe(true);
  });
});

describe('hashSet', () => {
  test('it has the calls of a set', () => {
    const set = db.hashSet('set');
    expect(set.add(1).add(2).add(3)).toBe(set);
    const { revision } = db;
    set.add(1);
    expect([db.revision, set.size, set.has(1), set.has('1')]).toEqual([revision, 3, true, false]);
    expect([set.delete(3), set.delete(3)]).toEqual([true, false]);
    expect([[...set].sort(), [...set.values()].sort()]).toEqual([
      [1, 2],
      [1, 2],
    ]);
    const seen = [];
    set.forEach((value, key) => seen.push([key, value]));
    expect(seen).toEqual([...set.entries()]);
    expect(seen.sort()).toEqual([
      [1, 1],
      [2, 2],
    ]);
    expect(() => db.hashSet('other', { value: codecs.string })).toThrow(failsWith('INVALID'));
    expect(() => db.hashMap('set')).toThrow(failsWith('MISMATCH'));
  });

  test('it loads and diffs', async () => {
    const set = db.hashSet('set');
    expect(set.load(times(2000, (n) => n))).toBe(2000);
    const before = db.snapshot();
    await set.load(
      (async function* () {
        yield* [5, 'new'];
      })(),
    );
    const after = db.snapshot();
    expect([...set.diff(before, after)]).toEqual([{ key: 'new', before: undefined, after: true }]);
    before.close();
    after.close();
  });
});
