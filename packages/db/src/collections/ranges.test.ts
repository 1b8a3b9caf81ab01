import { codecs, type Database, open, type Range } from '../public';

let db: Database;
beforeEach(() => {
  db = open({ pageBytes: 512 });
});
afterEach(() => {
  expect(db.check().problems).toEqual([]);
  db.close();
});

const EVENS = Array.from({ length: 300 }, (_, n) => n * 2);

describe.each([false, true])('editing while iterating, with reverse: %s,', (reverse) => {
  const inOrder = reverse ? [...EVENS].reverse() : EVENS;

  function visitAll(edit: (tree: ReturnType<typeof db.tree<number, number>>, key: number) => void) {
    return db.write((tx) => {
      const tree = tx.tree<number, number>('t');
      for (const key of EVENS) tree.set(key, key);
      const seen: number[] = [];
      for (const key of tree.keys({ reverse })) {
        seen.push(key);
        edit(tree, key);
      }
      return seen;
    });
  }

  it('skips nothing when each entry is deleted', () => {
    expect(visitAll((tree, key) => tree.delete(key))).toEqual(inOrder);
    expect(db.tree('t').size).toBe(0);
  });

  it('repeats nothing when entries are added behind', () => {
    expect(visitAll((tree, key) => tree.set(reverse ? key + 1 : key - 1, 0))).toEqual(inOrder);
  });

  it('leaves out what is deleted ahead', () => {
    const seen = visitAll((tree, key) => tree.delete(reverse ? key - 2 : key + 2));
    expect(seen).toEqual(inOrder.filter((_, at) => at % 2 === 0));
  });
});

it("gives every range, over keys and over one key's values, in both directions", () => {
  const tree = db.tree<number, number>('tree');
  const table = db.table<string, number>('table');
  db.write((tx) => {
    for (const key of EVENS) tree.in(tx).set(key, key);
    for (const key of ['a', 'b', 'c']) table.in(tx).addAll(key, EVENS);
  });
  // Below all, the first, absent, present, the last, and above all.
  const points = [-1, 0, 201, 300, 598, 599];
  const lowers: Range<number>[] = [{}, ...points.flatMap((key) => [{ gt: key }, { gte: key }])];
  const uppers: Range<number>[] = [{}, ...points.flatMap((key) => [{ lt: key }, { lte: key }])];
  for (const bounds of lowers.flatMap((lower) => uppers.map((upper) => ({ ...lower, ...upper })))) {
    const { gt = -9, gte = -9, lt = 999, lte = 999 } = bounds;
    const within = EVENS.filter((key) => key > gt && key >= gte && key < lt && key <= lte);
    for (const reverse of [false, true]) {
      const range = { ...bounds, reverse };
      const expected = String(reverse ? [...within].reverse() : within);
      const found = [String([...tree.keys(range)]), String([...table.valuesOf('b', range)])];
      expect([range, ...found]).toEqual([range, expected, expected]);
    }
  }
});

describe('awkward keys', () => {
  it.each([
    ['default', undefined],
    ['string', codecs.string],
  ])('keep their order and prefixes under the %s codec', (_, key) => {
    const tails = ['', '\0', '\0\0', '\x01', '\uffff', '\u{10000}', '\u{10ffff}', '\u{10ffff}a'];
    const keys = ['', '\0', ...tails.map((tail) => `a${tail}`), 'b'];
    const tree = db.tree<string, number>('t', { key });
    for (const each of [...keys].reverse()) tree.set(each, 0);
    expect([...tree.keys()]).toEqual(keys);
    for (const prefix of keys) {
      expect([...tree.keys({ prefix })]).toEqual(keys.filter((each) => each.startsWith(prefix)));
    }
  });

  it.each([
    ['default', undefined],
    ['bytes', codecs.bytes],
  ])('of bytes do so next to 0 and 255 under the %s codec', (_, key) => {
    const keys = [[], [0], [0, 0], [0, 255], [1], [254, 255], [255], [255, 0], [255, 255]];
    const tree = db.tree<Uint8Array, number>('t', { key });
    for (const each of keys) tree.set(Uint8Array.from(each), 0);
    for (const prefix of keys) {
      const found = [...tree.keys({ prefix: Uint8Array.from(prefix) })].map((each) => [...each]);
      expect(found).toEqual(keys.filter((each) => prefix.every((byte, at) => each[at] === byte)));
    }
  });

  it('work at the size limit, and one byte more is refused without harm', () => {
    const keys = Array.from({ length: 20 }, (_, n) => String(n).padStart(16 * 1024, '0'));
    db.write((tx) => {
      const tree = tx.tree('t', { key: codecs.string });
      for (const key of keys) {
        tree.set(key, 1);
        expect(() => tree.set(`${key}0`, 1)).toThrow(
          expect.objectContaining({ code: 'TOO_LARGE' }),
        );
      }
      tree.delete(keys.splice(7, 1)[0]);
    });
    db.clearCache();
    expect(String([...db.tree('t').keys()]) === String(keys)).toBe(true);
  });
});
