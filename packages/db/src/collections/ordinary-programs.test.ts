import { codecs, open } from '../public';

const tooLarge = expect.objectContaining({ code: 'TOO_LARGE' });

function withOnEveryObject(descriptors, action) {
  Object.defineProperties(Object.prototype, descriptors);
  try {
    return action();
  } finally {
    for (const name of Object.keys(descriptors)) delete Object.prototype[name];
  }
}

test.each([true, false])(
  'what Object.prototype gains is no option (enumerable: %p)',
  (enumerable) => {
    const added = {
      describe() {},
      readOnly: true,
      limit: 1,
      gte: 'z',
      capacity: 1,
      compress: 'no',
      after: 1,
      toJSON: () => 0,
      compare: () => 0,
    };
    const descriptors = Object.fromEntries(
      Object.entries(added).map(([name, value]) => [
        name,
        { value, enumerable, writable: true, configurable: true },
      ]),
    );
    const found = withOnEveryObject(descriptors, () => {
      const db = open({});
      const tree = db
        .tree('t', { value: codecs.json })
        .set('b', [{ n: 1 }])
        .set('a', 2);
      const deque = db.deque('d', {});
      for (const item of [1, 2]) deque.push(item);
      const table = db.table('p');
      table.add('k', 1);
      const results = [
        [...tree.entries({})],
        [...deque],
        table.count({}),
        db.hashMap('h', { key: codecs.string }).set('a', 1).get('a'),
      ];
      db.close();
      return results;
    });
    expect(found).toEqual([
      [
        ['a', 2],
        ['b', [{ n: 1 }]],
      ],
      [1, 2],
      1,
      1,
    ]);
  },
);

test("options may be inherited from the caller's own defaults, and are checked there", () => {
  const tree = open().tree('t').set(1, 0).set(2, 0);
  expect([...tree.keys(Object.create({ limit: 1 }))]).toEqual([1]);
  expect(() => tree.keys(Object.create({ limt: 1 }))).toThrow('limt');
});

test('a read-only property or a setter on Object.prototype takes nothing from a value', () => {
  const values = [
    { fixed: 1, trap: 2 },
    { 0: 0, fixed: 1, trap: 2 },
    { fixed: new Set([1]), trap: 2 },
  ];
  const db = open();
  const tree = db.tree('t').set(1, values);
  const descriptors = {
    fixed: { value: 0, configurable: true },
    trap: { set() {}, configurable: true },
  };
  expect(withOnEveryObject(descriptors, () => tree.get(1))).toEqual(values);
  db.close();
});

test('a bound is read once, so a getter cannot widen a deletion', () => {
  const db = open();
  const tree = db.tree('t').set(1, 0).set(2, 0);
  const bounds = [2];
  expect(
    tree.deleteRange({
      get gte() {
        return bounds.pop();
      },
    }),
  ).toBe(1);
  db.close();
});

describe.each([
  ['just over the limit', 'k'.repeat(16_384)],
  ['far over it', 'k'.repeat(3_000_000)],
])('a key %s', (_, key) => {
  let db;
  beforeEach(() => (db = open()));
  afterEach(() => db.close());

  test('is absent from maps and sets, and cannot be written', () => {
    for (const map of [db.tree('t'), db.hashMap('h')]) {
      expect([map.get(key), map.has(key), map.has([key, key])]).toEqual([undefined, false, false]);
      expect(() => map.set(key, 1)).toThrow(tooLarge);
    }
    for (const set of [db.treeSet('ts'), db.hashSet('hs')]) {
      expect(set.has(key)).toBe(false);
      expect(() => set.add(key)).toThrow(tooLarge);
    }
    expect(db.hashMap('h').locate(key)).toBeUndefined();
    expect(db.tree('b', { value: codecs.bytes }).getStream(key)).toBeUndefined();
  });

  test('is absent from a table, as a key or a value', () => {
    const table = db.table('p');
    table.add('k', 'a');
    expect([table.get(key), table.countOf(key), [...table.valuesOf(key)]]).toEqual([
      undefined,
      0,
      [],
    ]);
    expect([table.has(key), table.has(key, 'a'), table.has('k', key)]).toEqual([
      false,
      false,
      false,
    ]);
    expect([table.floor(key), table.floor('k', key), table.ceiling(key, 'a')]).toEqual([
      ['k', 'a'],
      ['k', 'a'],
      undefined,
    ]);
    expect(() => table.add(key, 'a')).toThrow(tooLarge);
  });

  test('has its place in the order', () => {
    const below = key.slice(0, 16_000);
    const tree = db.tree('t').set(below, 1).set('l', 2);
    expect([tree.floor(key), tree.ceiling(key)]).toEqual([
      [below, 1],
      ['l', 2],
    ]);
    expect([tree.rank(key), tree.count({ gt: key }), tree.count({ prefix: key })]).toEqual([
      1, 1, 0,
    ]);
  });
});
