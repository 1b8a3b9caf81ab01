import fc from 'fast-check';
import { codecs } from '..';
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

test.each([codecs.string, backwards])('agrees with a sorted array under the codec $id', (key) => {
  const compare = key.compare ?? compareText;
  const edits = fc.array(fc.tuple(fc.nat(3), awkwardText), { maxLength: 300, size: 'max' });
  fc.assert(
    fc.property(edits, rangesOf(awkwardText, !key.compare), awkwardText, (list, range, probe) => {
      const db = openSmall();
      const set = db.treeSet('s', { key });
      const model: string[] = [];
      db.write((tx) => {
        for (const [choice, text] of list) {
          const at = model.findIndex((x) => compare(x, text) === 0);
          if (choice > 0) set.in(tx).add(text);
          else expect(set.in(tx).delete(text)).toBe(at >= 0);
          if (choice > 0 && at < 0) model.push(text);
          if (choice === 0 && at >= 0) model.splice(at, 1);
        }
      });
      model.sort(compare);
      const chosen = select(model, (x) => x, compare, range);
      expect([...set]).toEqual(model);
      expect([...set.values(range)]).toEqual(chosen);
      expect([...set.entries(range)]).toEqual(chosen.map((x) => [x, x]));
      expect(set.has(probe)).toBe(model.some((x) => compare(x, probe) === 0));
      expect(set.floor(probe)).toBe(model.findLast((x) => compare(x, probe) <= 0));
      expect(set.higher(probe)).toBe(model.find((x) => compare(x, probe) > 0));
      expect([set.first(), set.at(-2)]).toEqual([model[0], model.at(-2)]);
      expect(set.deleteRange(range)).toBe(chosen.length);
      expect([...set]).toEqual(model.filter((x) => !chosen.includes(x)));
      expectSound(db);
    }),
    { numRuns: 10 },
  );
});

test('it is shaped like a Set, and adding a key twice commits once', () => {
  const db = openSmall();
  const set = db.treeSet('s');
  const { revision } = db;
  expect(set.add(0).add(false).add(0)).toBe(set);
  expect(db.revision).toBe(revision + 2);
  const callback = jest.fn();
  set.forEach(callback);
  expect(callback.mock.calls).toEqual([
    [false, false, set],
    [0, 0, set],
  ]);
  expect(db.collections()).toMatchObject([{ kind: 'treeSet', size: 2, valueCodec: undefined }]);
});

test('it loads keys from a list or a stream', async () => {
  const db = openSmall();
  const set = db.treeSet<number>('s');
  async function* more() {
    yield* [1000, 5];
  }
  expect(set.load(upTo(1000).reverse())).toBe(1000);
  expect(await set.load(more())).toBe(2);
  expect(() => set.load(5 as never)).toThrow(failure('INVALID', /load/));
  expect([...set]).toEqual(upTo(1001));
  expectSound(db);
});

test('a diff marks a present key with true', () => {
  const db = openSmall();
  const set = db.treeSet('s').add('gone');
  using from = db.snapshot();
  set.add('new').delete('gone');
  using to = db.snapshot();
  expect([...set.diff(from, to)]).toEqual([
    { key: 'gone', before: true },
    { key: 'new', after: true },
  ]);
});
