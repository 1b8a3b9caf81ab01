import { isDeepStrictEqual } from 'node:util';
import { runInNewContext } from 'node:vm';
import { casesOf } from '@treering/testkit';
import fc from 'fast-check';
import { addExtension, Packr, unpack } from 'msgpackr';
import { codeOf, mutations, readBack, texts, written } from './codecs.fixture';
import { tableOf } from './shapes';
import { valueCoder } from './value';

const newHolder = () => ({ shapes: new Uint8Array(0) });
const roundTrip = (value, holder = newHolder()) =>
  readBack(valueCoder, written(valueCoder, value, holder), holder);

const names = fc.constantFrom(
  ...['a', 'b', '', '0', 'é', '__proto__', '__keys__', 'constructor', 'toJSON', 'hasOwnProperty'],
  ...['\ud800', '\ufeff'.repeat(70)],
);
const plain = [
  texts,
  fc.double(),
  fc.integer({ min: -200, max: 200 }),
  fc.maxSafeInteger(),
  fc.bigInt(),
  fc.constantFrom(null, true, false, 2n ** 63n, -(2n ** 63n), 2n ** 64n, 2n ** 64n - 1n, 0n),
  fc.date({ noInvalidDate: true }),
  fc.integer().map((seconds) => new Date(seconds * 4000 + (seconds % 3))),
  fc.uint8Array(),
];
const special = fc.oneof(
  fc.constantFrom(-0, '\udc00', `${'a'.repeat(99)}\ud800`, /a\/b/giu),
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  fc.uint8Array().map((bytes) => bytes.buffer),
  fc.uint8Array().map((bytes) => new DataView(bytes.buffer)),
  fc.int16Array().map((array) => array.subarray(1)),
  fc.float64Array(),
  fc.bigInt64Array(),
);
const { values } = fc.letrec((tie) => {
  const list = fc.array(fc.option(tie('values'), { nil: undefined }), { maxLength: 4 });
  const entries = fc.array(fc.tuple(names, fc.option(tie('values'), { nil: undefined })), {
    maxLength: 4,
  });
  const rare = fc.oneof(
    list.map((items) => new Set(items)),
    list.map((items) => new Map(items.map((item, index) => [item, items[index + 1]]))),
    entries.map((pairs) => Object.setPrototypeOf(Object.fromEntries(pairs), null)),
    special,
  );
  const objects = entries.map((pairs) => Object.fromEntries(pairs));
  return { values: fc.oneof({ maxDepth: 3 }, fc.oneof(...plain), list, objects, objects, rare) };
});

function expectSame(actual, expected) {
  if (!isDeepStrictEqual(actual, expected)) expect({ differs: actual }).toBe(expected);
}

test('every value comes back exactly, with shapes and without', () => {
  const holder = newHolder();
  fc.assert(
    fc.property(values, (value) => {
      expectSame(roundTrip(value), value);
      expectSame(roundTrip(value, holder), value);
      expectSame(valueCoder.codec.decode(Buffer.from(valueCoder.codec.encode(value))), value);
    }),
    { numRuns: casesOf(2000) },
  );
});

test('plain values without a holder are standard MessagePack', () => {
  fc.assert(
    fc.property(
      fc.array(fc.record({ n: fc.integer(), s: fc.string() }, { noNullPrototype: true })),
      (list) => {
        expect(unpack(written(valueCoder, list))).toEqual(list);
      },
    ),
  );
});

// Files hold what msgpackr wrote with these settings, and values are compared by their bytes.
test('items are byte for byte those of msgpackr, so stored values still equal their encodings', () => {
  const near = (...edges) =>
    fc.tuple(fc.constantFrom(...edges), fc.integer({ min: -2, max: 2 }), fc.constantFrom(1, -1));
  const leaves = fc.oneof(
    ...plain,
    near(32, 64, 128, 256, 2 ** 15, 2 ** 16, 2 ** 31, 2 ** 32).map(
      ([n, by, sign]) => (n + by) * sign,
    ),
    near(0, 1000, 2 ** 32 * 1000, 2 ** 34 * 1000).map(
      ([ms, by, sign]) => new Date((ms + by) * sign),
    ),
    near(63, 64, 127, 128, 2040, 65_535, 65_536, 65_543).map(
      ([bits, by, sign]) => (2n ** BigInt(bits) + BigInt(by)) * BigInt(sign),
    ),
  );
  const isItem = (leaf) => !Object.is(leaf, -0) && leaf.length !== 0 && leaf[0] !== '\ufeff';
  const { items } = fc.letrec((tie) => ({
    items: fc.oneof(
      { maxDepth: 2 },
      fc.option(
        leaves.filter((leaf) => leaf === null || isItem(leaf)),
        { nil: undefined },
      ),
      fc.array(tie('items'), { maxLength: 17, size: 'max' }),
      fc.dictionary(fc.string({ maxLength: 2 }), tie('items'), {
        maxKeys: 3,
        noNullPrototype: true,
      }),
    ),
  }));
  const holder = newHolder();
  fc.assert(
    fc.property(items, (item) => {
      const bytes = written(valueCoder, [item], holder);
      const table = tableOf(holder.shapes);
      const packer = new Packr({
        structures: table.shapes.map((shape) => [...shape]),
        maxSharedStructures: 256,
        maxOwnStructures: 0,
        shouldShareStructure: () => false,
        useRecords: (object) => table.numberOf(Object.keys(object)) !== undefined,
        variableMapSize: true,
        useBigIntExtension: true,
      });
      expect(Buffer.from(bytes).toString('hex')).toBe(packer.pack([item]).toString('hex'));
    }),
    { numRuns: 600 },
  );
  expect(tableOf(holder.shapes).shapes).toHaveLength(256);
});

test.each([0, 15, 16, 31, 32, 127, 128, 255, 256, 65_535, 65_536, 1_100_000])('size %i', (size) => {
  for (const value of ['a'.repeat(size), 'é'.repeat(size), new Uint8Array(size).fill(7)]) {
    expectSame(roundTrip(value), value);
    expectSame(roundTrip([value]), [value]);
  }
  expectSame(roundTrip(-(3n << BigInt(size))), -(3n << BigInt(size)));
});

test('wide objects, long lists and deep chains need no stack', () => {
  const list = Array.from({ length: 200_000 }, (_, index) => index);
  for (const value of [{ ...list.slice(0, 70_000) }, list, [new Set(list), list]]) {
    expectSame(roundTrip(value), value);
  }
  let depth = 0;
  const chain = list.slice(0, 20_000).reduce((next) => ({ next }), null);
  for (let link = roundTrip(chain); link; link = link.next) depth++;
  expect(depth).toBe(20_000);
});

test('cycles and shared references keep their identity', () => {
  const root = { map: new Map(), set: new Set(), list: [] };
  root.map.set(root, root.map);
  root.set.add(root.set);
  root.list.push(root.list, root);
  const copy = roundTrip(root);
  expect(copy.map.get(copy)).toBe(copy.map);
  expect(copy.set.has(copy.set)).toBe(true);
  expect(copy.list[0]).toBe(copy.list);
  expect(copy.list[1]).toBe(copy);
  for (const shared of [{}, [], new Date(1), Uint8Array.of(1)]) {
    for (const count of [0, 40]) {
      const pair = roundTrip([...Array.from({ length: count }, () => ({})), shared, shared]);
      expect(pair[count]).toBe(pair[count + 1]);
    }
  }
});

test('an invalid date stays invalid', () => expect(roundTrip(new Date(NaN)).getTime()).toBeNaN());

test('bytes that were read own their memory', () => {
  for (const value of [[Uint8Array.of(1)], [Buffer.of(1)], [new Uint8Array(5000)]]) {
    expect(roundTrip(value)[0].buffer.byteLength).toBe(value[0].length);
  }
});

test('what would come back changed is refused, and adds no shape', () => {
  const extra = (target, name = 'extra') => Object.assign(target, { [name]: 1 });
  const refused = [
    ...[() => 1, Symbol(), new (class Point {})(), new (class Map extends globalThis.Map {})()],
    ...[new (class List extends Array {})(), new (class Bytes extends Uint8Array {})(1)],
    ...[new Error('x'), new WeakMap(), Promise.resolve(), Object(1), new SharedArrayBuffer(1)],
    ...[new Array(1), extra(new Array(1)), extra([]), extra(new Date()), extra(new Map())],
    ...[extra({}, Symbol()), Object.create({ inherited: 1 }), Object.create(Map.prototype)],
    ...[Object.create(Date.prototype), Object.create(Uint8Array.prototype), Math, new URL('a:b')],
  ];
  for (const bad of refused) {
    for (const value of [bad, { first: { a: 1 }, bad }, new Set([bad])]) {
      const holder = newHolder();
      expect(codeOf(() => written(valueCoder, value, holder))).toBe('INVALID');
      expect(holder.shapes).toHaveLength(0);
    }
  }
  expect(codeOf(() => written(valueCoder, undefined))).toBe('INVALID');
  expect(() => written(valueCoder, [new (class Point {})()])).toThrow(/instance of Point/);
});

test('values from another realm are stored alike', () => {
  const source =
    '({ a: [1], b: [new Date(5), new Map([[1, 2]]), Uint8Array.of(1), new Set([3])] })';
  expectSame(roundTrip(runInNewContext(source)), {
    a: [1],
    b: [new Date(5), new Map([[1, 2]]), Uint8Array.of(1), new Set([3])],
  });
  expectSame(roundTrip(runInNewContext('({ a: [{}] })')), { a: [{}] });
});

test("a program's own msgpackr extensions change nothing", () => {
  addExtension({ Class: Date, type: 9, write: () => 'changed', read: () => 'changed' });
  expect(roundTrip([new Date(5)])).toEqual([new Date(5)]);
});

test('a getter cannot make two shapes share a number', () => {
  const holder = newHolder();
  const value = {
    get outer() {
      return written(valueCoder, { inner: 1 }, holder).length;
    },
  };
  expect(readBack(valueCoder, written(valueCoder, value, holder), holder)).toEqual({ outer: 2 });
  expect(readBack(valueCoder, Uint8Array.of(0x40, 1), holder)).toEqual({ inner: 1 });
});

test('damaged bytes decode or are CORRUPT, and harm no later read', () => {
  fc.assert(
    fc.property(values, mutations, fc.boolean(), (value, mutate, inShapes) => {
      const holder = newHolder();
      const bytes = written(valueCoder, value, holder);
      const code = codeOf(() =>
        inShapes
          ? readBack(valueCoder, bytes, { shapes: mutate(holder.shapes) })
          : readBack(valueCoder, mutate(bytes), holder),
      );
      expect(['none', 'CORRUPT', 'UNSUPPORTED_VERSION']).toContain(code);
      expectSame(readBack(valueCoder, bytes, holder), value);
    }),
    { numRuns: casesOf(4000) },
  );
});

test.each([
  ...['', '40', 'c1', 'c102', '0101', 'ddffffffff', 'dfffffffff', 'c6ffffffff', '91dbffffffff'],
  ...['91a1ff', 'd40000', 'd4724091a16101', '91'.repeat(100_000) + '00', 'c1019192009105'],
])('malformed value %# is CORRUPT', (hex) => {
  expect(codeOf(() => readBack(valueCoder, Buffer.from(hex, 'hex')))).toBe('CORRUPT');
});

test.each([
  ['hi', 'a26869', ''],
  [64, 'cc40', ''],
  [{ id: 1, ok: true }, '4001c3', '02026964026f6b'],
  [Buffer.of(7), 'c10007', ''],
  [{ s: new Set([5]) }, 'c10192409101920205', '010173'],
])('%p is stored as %s', (value, bytes, shapes) => {
  const holder = newHolder();
  expect(Buffer.from(written(valueCoder, value, holder)).toString('hex')).toBe(bytes);
  expect(Buffer.from(holder.shapes).toString('hex')).toBe(shapes);
});
