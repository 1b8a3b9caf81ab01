import { casesOf } from '@treering/testkit';
import fc from 'fast-check';
import { type Codec, codecs } from '@treering/core';
import type { Entry } from '../api/collection';
import type { Table } from '../api/table';
import { scopeOf } from '../session/scope';
import {
  awkwardText,
  backwards,
  compareText,
  expectSound,
  failure,
  openSmall,
  rangesOf,
  select,
  upTo,
} from './collections.fixture';

type Pair = Entry<string, string>;

describe.each<[string, Codec<string>, Codec<string>]>([
  ['default codecs', codecs.key, codecs.key],
  ['plain strings', codecs.string, codecs.string],
  ['a key comparator', backwards, codecs.string],
  ['a value comparator', codecs.string, backwards],
  ['both comparators', backwards, backwards],
])('against a sorted array, with %s', (_, key, value) => {
  const byKey = key.compare ?? compareText;
  const byValue = value.compare ?? compareText;
  const byPair = (a: Pair, b: Pair) => byKey(a[0], b[0]) || byValue(a[1], b[1]);
  const pairs = fc.tuple(awkwardText, awkwardText);
  const texts = fc.array(awkwardText, { maxLength: 20, size: 'max' });
  const edits = fc.array(
    fc.tuple(
      fc.constantFrom('add', 'addAll', 'addAll', 'addAll', 'delete', 'deleteAll', 'deleteKey'),
      pairs,
      texts,
    ),
    { maxLength: 40, size: 'max' },
  );
  const questions = fc.array(
    fc.tuple(pairs, rangesOf(awkwardText, !key.compare), rangesOf(awkwardText, !value.compare)),
    { minLength: 6, maxLength: 6 },
  );

  function build(table: Table<string, string>, list: [string, Pair, string[]][]): Pair[] {
    let model: Pair[] = [];
    const add = (pair: Pair) => !model.some((p) => byPair(p, pair) === 0) && model.push(pair) > 0;
    const drop = (doomed: (pair: Pair) => boolean) =>
      model.length - (model = model.filter((pair) => !doomed(pair))).length;
    for (const [call, [k, v], values] of list) {
      const among = (list: string[]) => (p: Pair) => list.some((x) => byPair(p, [k, x]) === 0);
      if (call === 'add') expect(table.add(k, v)).toBe(add([k, v]));
      else if (call === 'addAll') {
        expect(table.addAll(k, values)).toBe(values.filter((x) => add([k, x])).length);
      } else if (call === 'delete') expect(table.delete(k, v)).toBe(drop(among([v])) > 0);
      else if (call === 'deleteAll') expect(table.deleteAll(k, values)).toBe(drop(among(values)));
      else expect(table.deleteAll(k)).toBe(drop((p) => byKey(p[0], k) === 0));
    }
    return model.sort(byPair);
  }

  const firstOfEachKey = (list: Pair[]) =>
    list.filter((pair, at) => at === 0 || byKey(list[at - 1][0], pair[0]) !== 0);

  test('every call agrees', () => {
    fc.assert(
      fc.property(edits, questions, (list, asked) => {
        const db = openSmall({ cacheBytes: 0 });
        const table = db.table('t', { key, value });
        const model = db.write((tx) => build(table.in(tx), list));
        expect([...table]).toEqual(model);

        for (const [pair, keyRange, valueRange] of asked) {
          const [k, v] = pair;
          const inRange = select(model, (p) => p[0], byKey, keyRange);
          expect([...table.entries(keyRange)]).toEqual(inRange);
          expect([...table.keys(keyRange)]).toEqual(inRange.map((p) => p[0]));
          expect([...table.values(keyRange)]).toEqual(inRange.map((p) => p[1]));
          expect(table.count(keyRange)).toBe(inRange.length);

          const { offset = 0, limit = Infinity, ...bounds } = keyRange;
          const unpaged = select(model, (p) => p[0], byKey, bounds);
          const page = <T>(all: T[]) => all.slice(offset, offset + limit);
          const sign = bounds.reverse ? -1 : 1;
          expect([...table.entries({ ...keyRange, from: pair })]).toEqual(
            page(unpaged.filter((p) => sign * byPair(p, pair) >= 0)),
          );
          expect([...table.entries({ ...keyRange, after: pair })]).toEqual(
            page(unpaged.filter((p) => sign * byPair(p, pair) > 0)),
          );
          expect([...table.distinctKeys(keyRange)]).toEqual(
            page(firstOfEachKey(unpaged)).map((p) => p[0]),
          );

          const values = model.filter((p) => byKey(p[0], k) === 0).map((p) => p[1]);
          const chosen = select(values, (x) => x, byValue, valueRange);
          expect([...table.valuesOf(k, valueRange)]).toEqual(chosen);
          expect(table.countOf(k, valueRange)).toBe(chosen.length);
          expect([table.get(k), table.has(k)]).toEqual([values[0], values.length > 0]);
          expect(table.has(k, v)).toBe(values.some((x) => byValue(x, v) === 0));
          expect(table.floorOf(k, v)).toBe(values.findLast((x) => byValue(x, v) <= 0));
          expect(table.ceilingOf(k, v)).toBe(values.find((x) => byValue(x, v) >= 0));

          for (const sought of [[k], [k, v]] as [string, string?][]) {
            const side = (p: Pair) => (sought.length === 1 ? byKey(p[0], k) : byPair(p, pair));
            expect(table.rank(...sought)).toBe(model.filter((p) => side(p) < 0).length);
            expect(table.floor(...sought)).toEqual(model.findLast((p) => side(p) <= 0));
            expect(table.lower(...sought)).toEqual(model.findLast((p) => side(p) < 0));
            expect(table.ceiling(...sought)).toEqual(model.find((p) => side(p) >= 0));
            expect(table.higher(...sought)).toEqual(model.find((p) => side(p) > 0));
            using cursor = table.cursor();
            expect(cursor.seek(...sought).next()).toEqual(model.find((p) => side(p) >= 0));
            expect(cursor.seek(...sought).prev()).toEqual(model.findLast((p) => side(p) < 0));
            const past = sought.length === 1 ? 0 : 1;
            expect(cursor.seek(...sought).nextKey()).toEqual(
              model.find((p) => byKey(p[0], k) >= past),
            );
            expect(cursor.seek(...sought).prevKey()).toEqual(
              model.findLast((p) => byKey(p[0], k) < 0),
            );
          }
        }

        const cursor = table.cursor();
        for (const first of firstOfEachKey(model)) expect(cursor.nextKey()).toEqual(first);
        expect(cursor.nextKey()).toBeUndefined();
        for (const last of firstOfEachKey(model.toReversed())) {
          expect(cursor.prevKey()).toEqual(last);
        }
        expect(cursor.prevKey()).toBeUndefined();
        cursor.close();

        const doomed = select(model, (p) => p[0], byKey, asked[0][1]);
        expect(table.deleteRange(asked[0][1])).toBe(doomed.length);
        expect([...table]).toEqual(model.filter((p) => !doomed.includes(p)));
        expectSound(db);
      }),
      { numRuns: casesOf(6) },
    );
  });

  test('load gives what adding does', () => {
    fc.assert(
      fc.property(fc.array(pairs, { maxLength: 300, size: 'max' }), (list) => {
        const db = openSmall();
        const lower = list.map(([k, v]): Pair => [k.toLowerCase(), v.toLowerCase()]);
        const [loaded, added] = ['loaded', 'added'].map((name) => db.table(name, { key, value }));
        db.write((tx) => lower.forEach((pair) => added.in(tx).add(...pair)));
        expect(loaded.load(lower)).toBe(lower.length);
        expect([...loaded]).toEqual([...added]);
        expectSound(db);
      }),
      { numRuns: casesOf(3) },
    );
  });
});

describe('addAll and deleteAll are atomic where the caller swallows the error', () => {
  const touchy: Codec<number> = {
    ...codecs.int32,
    id: 'touchy',
    compare(a, b) {
      if (a === -13 || b === -13) throw new Error('no comparing');
      return a - b;
    },
  };
  function* failing(values: number[]) {
    yield* values;
    throw new Error('no more');
  }

  test.each<[string, (values: number[]) => Iterable<number>, RegExp]>([
    ['a bad value', (values) => [...values, 0.5], /int32/],
    ['a failing iterator', failing, /no more/],
    ['a failing comparator', (values) => [...values, -13], /no comparing/],
  ])('%s', (_, spoil, message) => {
    const db = openSmall({ cacheBytes: 0 });
    const table = db.table<string, number>('t', { value: touchy });
    table.addAll('k', upTo(500));
    db.write((tx) => {
      table.in(tx).add('a', 1);
      expect(() => table.in(tx).addAll('k', spoil(upTo(3000)))).toThrow(message);
      expect(() => table.in(tx).deleteAll('k', spoil(upTo(400)))).toThrow(message);
      table.in(tx).add('z', 1);
    });
    expect([...table.valuesOf('k')]).toEqual(upTo(500));
    expect(table.size).toBe(502);
    expectSound(db);
  });
});

test('the values may come from the table itself, or through one reused buffer', () => {
  const db = openSmall();
  const table = db.table<string, number>('t');
  table.addAll('k', upTo(300));
  db.write((tx) => {
    const inTx = table.in(tx);
    expect(inTx.addAll('copy', inTx.valuesOf('k'))).toBe(300);
    expect(inTx.deleteAll('k', inTx.valuesOf('k', { gte: 2 }))).toBe(298);
  });
  const buffer = new Uint8Array(1);
  function* reused() {
    for (buffer[0] = 1; buffer[0] < 3; buffer[0]++) yield buffer;
  }
  const raw = db.table('raw', { value: codecs.bytes });
  raw.addAll('k', reused());
  raw.get('k')!.fill(9);
  expect([...raw.valuesOf('k')]).toEqual([Uint8Array.of(1), Uint8Array.of(2)]);
});

test('a key and its value may take 16 KiB together, whatever their bytes', () => {
  const db = openSmall();
  const table = db.table('t', { key: codecs.bytes, value: codecs.bytes });
  const sizes = [0, 1, 8191, 16381, 16382, 16383, 16384];
  db.write((tx) => {
    for (const size of sizes) table.in(tx).add(new Uint8Array(size), new Uint8Array(16384 - size));
    expect(() => table.in(tx).add(new Uint8Array(16000), new Uint8Array(385))).toThrow(
      failure('TOO_LARGE', /"t" takes 16385 bytes; the limit is 16384/),
    );
    expect(() => table.in(tx).addAll(new Uint8Array(1), [new Uint8Array(16384)])).toThrow(
      failure('TOO_LARGE'),
    );
  });
  db.clearCache();
  expect([...table].map(([k, v]) => [k.length, v.length])).toEqual(
    sizes.map((n) => [n, 16384 - n]),
  );
  expectSound(db);
});

test('prefixes that end in byte 255 or 0 select just their keys and values', () => {
  const table = openSmall().table('t', { key: codecs.bytes, value: codecs.bytes });
  const all = [[], [0], [0, 0], [0, 255], [1], [254, 255], [255], [255, 0], [255, 255]];
  const bytes = all.map((list) => Uint8Array.from(list));
  for (const key of bytes) table.addAll(key, bytes);
  for (const prefix of bytes) {
    const matching = bytes.filter((b) => prefix.every((byte, at) => b[at] === byte));
    expect([...table.distinctKeys({ prefix })]).toEqual(matching);
    for (const key of bytes) expect([...table.valuesOf(key, { prefix })]).toEqual(matching);
  }
});

test('a value that is undefined by mistake is refused, and deletes nothing', () => {
  const table = openSmall().table('t');
  table.addAll('k', [1, 2]);
  const mistakes = [
    () => table.delete('k', undefined),
    () => table.deleteAll('k', undefined),
    () => table.deleteAll(undefined as never),
    () => table.deleteRange({ from: undefined }),
    () => table.deleteRange({ from: ['k'] as never }),
    () => table.has('k', undefined),
    () => table.floorOf('k', undefined as never),
    () => table.addAll('k', 'text' as never),
    () => table.entries({ form: ['k', 1] } as never),
  ];
  for (const mistake of mistakes) expect(mistake).toThrow(failure('INVALID'));
  expect([...table.valuesOf('k')]).toEqual([1, 2]);
});

test('adding a pair that is there commits nothing', () => {
  const db = openSmall();
  const table = db.table('t');
  table.add('k', 1);
  const { revision } = db;
  expect([table.add('k', 1), table.addAll('k', [1]), table.delete('x')]).toEqual([false, 0, false]);
  expect(db.revision).toBe(revision);
});

test('deleting while iterating skips nothing', () => {
  const db = openSmall();
  db.write((tx) => {
    const table = tx.table<number, number>('t');
    for (const key of upTo(20)) table.addAll(key, upTo(60));
    const seen = [];
    for (const value of table.valuesOf(3, { reverse: true })) {
      seen.unshift(value);
      table.delete(3, value);
    }
    expect(seen).toEqual(upTo(60));
    const cursor = table.cursor().seek(4, 7);
    table.delete(...cursor.next()!);
    expect(cursor.nextKey()).toEqual([5, 0]);
    let keys = 0;
    for (const key of table.distinctKeys()) keys += Number(table.delete(key));
    expect([keys, table.size]).toEqual([19, 0]);
  });
  expectSound(db);
});

test('a diff gives each removed pair as before, and each added one as after', () => {
  const db = openSmall();
  const table = db.table('t');
  table.addAll('k', [1, 2]);
  using from = db.snapshot();
  table.delete('k', 1);
  table.add('k', 3);
  using to = db.snapshot();
  expect([...table.diff(from, to)]).toEqual([
    { key: 'k', before: 1 },
    { key: 'k', after: 3 },
  ]);
});

test('a key with many values is counted, sought and paged in a few descents', () => {
  const db = openSmall();
  const table = db.table<string, number>('t');
  table.addAll('big', upTo(30_000));
  for (const key of ['a', 'z']) table.addAll(key, upTo(300));
  const [{ depth }] = db.stats().collections;
  const { records } = scopeOf(db)!.store.nodes;
  const page = [20_000, 20_001, 20_002];
  const calls: [() => unknown, unknown][] = [
    [() => table.countOf('big'), 30_000],
    [() => table.countOf('big', { gte: 100, lt: 29_000 }), 28_900],
    [() => table.ceilingOf('big', 12_345.5), 12_346],
    [() => [...table.valuesOf('big', { offset: 20_000, limit: 3 })], page],
    [() => [...table.values({ after: ['big', 19_999], limit: 3 })], page],
    [() => table.cursor().seek('big', 5).nextKey(), ['z', 0]],
  ];
  for (const [call, result] of calls) {
    db.clearCache();
    const before = records.recordsRead;
    expect(call()).toEqual(result);
    const reads = records.recordsRead - before;
    expect(reads).toBeGreaterThanOrEqual(depth);
    expect(reads).toBeLessThanOrEqual(3 * depth);
  }
});
