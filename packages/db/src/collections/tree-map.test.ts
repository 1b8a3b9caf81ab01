import { casesOf } from '@treering/testkit';
import fc from 'fast-check';
import { type Codec, codecs, type Entry, open } from '..';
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

describe.each<Codec<string>>([codecs.key, codecs.string, backwards])(
  'under the codec $id',
  (key) => {
    const compare = key.compare ?? compareText;
    const keyLists = fc.uniqueArray(awkwardText, {
      maxLength: 90,
      size: 'max',
      selector: (text) => text.toLowerCase(),
    });
    function filled(keys: string[]) {
      const db = openSmall({ cacheBytes: 0 });
      const tree = db.tree<string, string>('m', { key });
      const model = keys.map((k, at): Entry<string, string> => [k, `${at}`.padEnd(40)]);
      db.write((tx) => model.forEach((entry) => tree.in(tx).set(...entry)));
      return { db, tree, model: model.sort((a, b) => compare(a[0], b[0])) };
    }

    test('ranges and neighbours agree with a sorted array', () => {
      const questions = fc.array(fc.tuple(rangesOf(awkwardText, !key.compare), awkwardText), {
        minLength: 8,
      });
      fc.assert(
        fc.property(keyLists, questions, (keys, asked) => {
          const { db, tree, model } = filled(keys);
          for (const [range, probe] of asked) {
            const chosen = select(model, ([k]) => k, compare, range);
            const side = ([k]: Entry<string, string>) => compare(k, probe);
            expect([...tree.entries(range)]).toEqual(chosen);
            expect(tree.count(range)).toBe(chosen.length);
            expect(tree.rank(probe)).toBe(model.filter((e) => side(e) < 0).length);
            expect(tree.floor(probe)).toEqual(model.findLast((e) => side(e) <= 0));
            expect(tree.lower(probe)).toEqual(model.findLast((e) => side(e) < 0));
            expect(tree.ceiling(probe)).toEqual(model.find((e) => side(e) >= 0));
            expect(tree.higher(probe)).toEqual(model.find((e) => side(e) > 0));
          }
          const doomed = select(model, ([k]) => k, compare, asked[0][0]);
          expect(tree.deleteRange(asked[0][0])).toBe(doomed.length);
          expect([...tree]).toEqual(model.filter((entry) => !doomed.includes(entry)));
          expectSound(db);
        }),
        { numRuns: casesOf(7) },
      );
    });

    test('a cursor moves as an index does', () => {
      const moves = fc.array(
        fc.oneof(fc.constantFrom(1, -1), fc.constantFrom(1, -1), awkwardText),
        {
          minLength: 40,
        },
      );
      fc.assert(
        fc.property(keyLists, moves, (keys, list) => {
          const { tree, model } = filled(keys);
          using cursor = tree.cursor();
          // A half stands for a gap between entries.
          let at = -0.5;
          for (const move of list) {
            if (typeof move === 'string') {
              cursor.seek(move);
              at = model.filter(([k]) => compare(k, move) < 0).length - 0.5;
              continue;
            }
            at = move > 0 ? Math.floor(at + 1) : Math.ceil(at - 1);
            expect(move > 0 ? cursor.next() : cursor.prev()).toEqual(model[at]);
            at = Math.min(Math.max(at, -0.5), model.length - 0.5);
          }
        }),
        { numRuns: casesOf(7) },
      );
    });
  },
);

test('the calls of a map return what they replaced', () => {
  const tree = open().tree('m');
  expect([tree.put('k', null), tree.put('k', 0), tree.putIfAbsent('k', 1)]).toEqual([
    undefined,
    null,
    0,
  ]);
  expect([tree.replace('k', 1, 2), tree.replace('k', 0, { a: 1 })]).toEqual([false, true]);
  expect([tree.replace('absent', 1, 2), tree.replace('k', { a: 1 }, 3)]).toEqual([false, true]);
  expect([tree.remove('k'), tree.remove('k'), tree.delete('k')]).toEqual([3, undefined, false]);
  expect([tree.putIfAbsent('k', null), tree.putIfAbsent('k', 1)]).toEqual([undefined, null]);
});

test.each([false, true])('editing while iterating skips nothing, reverse %s', (reverse) => {
  const db = openSmall();
  db.write((tx) => {
    const tree = tx.tree<number, number>('m');
    for (const key of upTo(400)) tree.set(key, key);
    const seen = [];
    for (const key of tree.keys({ reverse })) {
      seen.push(key);
      tree.delete(key);
      tree.set(reverse ? key + 0.5 : key - 0.5, 0);
    }
    expect(reverse ? seen.reverse() : seen).toEqual(upTo(400));

    const cursor = tree.cursor().seek(100);
    tree.delete(cursor.next()![0]);
    expect([cursor.next(), cursor.prev()]).toEqual([
      [101.5, 0],
      [99.5, 0],
    ]);
  });
  expectSound(db);
});

test('a bare iterator or cursor keeps its revision, and lets go of it when it is left', () => {
  const db = openSmall();
  const tree = db.tree<number, number>('m');
  db.write((tx) => upTo(200).forEach((key) => tree.in(tx).set(key, key)));
  const [keys, cursor] = [tree.keys(), tree.cursor()];
  for (const _ of tree) break;
  tree.clear();
  for (const key of upTo(20)) tree.set(-key, 0);
  expect([...keys]).toEqual(upTo(200));
  expect(cursor.afterLast().prev()).toEqual([199, 199]);
  cursor.close();
  expect(() => cursor.next()).toThrow(failure('CLOSED', /cursor/));
  expect(db.readers().filter(({ kind }) => kind === 'iterator')).toEqual([]);
});

test.each([3, 3000, 600_000])('%i bytes that a caller holds never alias the cache', (size) => {
  const tree = open().tree('m', { key: codecs.bytes, value: codecs.bytes });
  const [key, value] = [Buffer.from([1]), Buffer.alloc(size, 1)];
  tree.set(key, value);
  for (const held of [key, value, tree.get(Uint8Array.of(1))!, ...tree.first()!]) held.fill(9);
  expect(tree.get(Uint8Array.of(1))?.every((byte) => byte === 1)).toBe(true);
});

test('a key may be empty or take 16 KiB, and a refusal leaves the transaction usable', () => {
  const db = openSmall();
  const tree = db.tree('m', { key: codecs.string });
  const keys = ['', ...'abcde'].map((last) => last && last.padStart(16384, 'x'));
  db.write((tx) => {
    expect(() => tree.in(tx).set('x'.repeat(16385), 1)).toThrow(
      failure('TOO_LARGE', /a key of "m" takes 16385 bytes; the limit is 16384/),
    );
    expect(() => tree.in(tx).set('k', undefined)).toThrow(failure('INVALID', /use null/));
    for (const key of keys) tree.in(tx).set(key, 1);
  });
  expect([...tree.keys()]).toEqual(keys);
  expectSound(db);
});

test('wrong arguments are named, and change nothing', () => {
  const db = open();
  const tree = db.tree('m').set('k', 1);
  const mistakes: [() => unknown, RegExp][] = [
    [() => tree.entries({ start: 1 } as never), /"start" is not one of/],
    [() => tree.entries({ limit: -1 }), /limit/],
    [() => tree.count({ offset: 0.5 }), /offset/],
    [() => tree.keys({ reverse: 1 } as never), /reverse/],
    [() => tree.keys({ prefix: 5 }), /prefix/],
    [() => db.tree('b', { key: backwards }).keys({ prefix: 'a' }), /custom compare/],
    [() => tree.at(NaN), /at\(\)/],
    [() => tree.floor(undefined as never), /undefined/],
    [() => tree.get({} as never), /key/],
    [() => tree.forEach(1 as never), /forEach/],
    [() => tree.deleteRange({ lt: undefined }), /undefined lt/],
    [() => tree.deleteRange(undefined as never), /clear\(\)/],
    [() => tree.in({} as never), /snapshot or a transaction/],
    [() => tree.in(open().begin()), /another open/],
    [() => db.write(() => tree.set('k', 2)), /\.in\(tx\)/],
  ];
  for (const [mistake, message] of mistakes) expect(mistake).toThrow(failure('INVALID', message));
  expect([...tree]).toEqual([['k', 1]]);
});

test('in() gives the same collection elsewhere, for as long as that place lasts', () => {
  const db = open();
  const tree = db.tree('m').set('k', 'old');
  const [snapshot, tx] = [db.snapshot(), db.begin()];
  const [then, inTx] = [tree.in(snapshot), tree.in(tx).set('k', 'new')];
  expect([tree, then, inTx].map((map) => map.get('k'))).toEqual(['old', 'old', 'new']);
  tx.commit();
  expect([tree.get('k'), then.get('k')]).toEqual(['new', 'old']);
  expect(() => (then as typeof tree).set('k', 1)).toThrow(failure('READ_ONLY'));
  snapshot.close();
  for (const ended of [then, inTx]) expect(() => ended.size).toThrow(failure('CLOSED'));
});
