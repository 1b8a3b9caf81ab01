import { runInNewContext } from 'node:vm';
import { casesOf } from '@treering/testkit';
import fc from 'fast-check';
import { ByteWriter } from '../bytes/bytes';
import { compareKeys, keyCoder } from './key';
import { codeOf, mutations, readBack, texts, written } from './codecs.fixture';

const encode = (key) => written(keyCoder, key);
const hex = (key) => Buffer.from(encode(key)).toString('hex');

const numbers = fc
  .oneof(
    fc.double({ noNaN: true }),
    fc.maxSafeInteger(),
    fc.integer({ min: -1200, max: 1200 }).map((quarters) => quarters / 4),
    fc
      .tuple(fc.nat(54), fc.constantFrom(-1, -0.5, 0, 0.1, 1), fc.constantFrom(1, -1))
      .map(([power, offset, sign]) => sign * (2 ** power + offset)),
  )
  .map((value) => value + 0);
const bigints = fc.oneof(
  fc.bigInt(-300n, 300n),
  fc.tuple(fc.bigInt(-300n, 300n), fc.bigInt(2010n, 2060n)).map(([value, shift]) => value << shift),
  fc.bigInt(),
);
const bytes = fc.array(fc.constantFrom(0, 1, 2, 254, 255)).map((list) => Uint8Array.from(list));
const dates = fc.date({ noInvalidDate: true });
const scalars = [fc.boolean(), numbers, bigints, texts, dates, bytes];
const { keys, arrays } = fc.letrec((tie) => ({
  keys: fc.oneof({ maxDepth: 3 }, ...scalars, tie('arrays')),
  arrays: fc.array(fc.oneof(fc.constantFrom('', 'a', 'a\0', 0, []), tie('keys')), { maxLength: 4 }),
}));

function rank(key) {
  if (typeof key !== 'object') return ['boolean', 'number', 'bigint', 'string'].indexOf(typeof key);
  return key instanceof Date ? 4 : key instanceof Uint8Array ? 5 : 6;
}

/** The documented order, written without any encoding. */
function order(a, b) {
  if (rank(a) !== rank(b)) return Math.sign(rank(a) - rank(b));
  if (typeof a === 'string') {
    return order(...[a, b].map((text) => [...text].map((letter) => letter.codePointAt(0))));
  }
  if (rank(a) < 5) return a < b ? -1 : a > b ? 1 : 0;
  for (let at = 0; at < Math.min(a.length, b.length); at++) {
    if (order(a[at], b[at]) !== 0) return order(a[at], b[at]);
  }
  return Math.sign(a.length - b.length);
}

test('every key comes back exactly', () => {
  fc.assert(
    fc.property(keys, (key) => expect(readBack(keyCoder, encode(key))).toEqual(key)),
    { numRuns: casesOf(2000) },
  );
});

test('bytes sort as keys do, alone and inside arrays', () => {
  const pairs = fc.oneof(...[...scalars, arrays, keys].map((kind) => fc.tuple(kind, kind)));
  fc.assert(
    fc.property(pairs, keys, ([a, b], tail) => {
      expect(Buffer.compare(encode(a), encode(b))).toBe(order(a, b));
      expect(compareKeys(a, b)).toBe(order(a, b));
      expect(compareKeys([a, tail], [b])).toBe(order([a, tail], [b]));
    }),
    { numRuns: casesOf(3000) },
  );
});

test('a prefix selects exactly the keys that start with it', () => {
  const pairs = fc.oneof(...[texts, bytes, arrays].map((kind) => fc.tuple(kind, kind)));
  fc.assert(
    fc.property(pairs, fc.nat(3), fc.boolean(), ([key, other], length, own) => {
      const source = own ? key : other;
      const prefix =
        typeof key === 'string' ? [...source].slice(0, length).join('') : source.slice(0, length);
      const out = new ByteWriter();
      keyCoder.writePrefix(prefix, out);
      expect(Buffer.compare(encode(key).subarray(0, out.length), out.view()) === 0).toBe(
        typeof key === 'string'
          ? key.startsWith(prefix)
          : order(key.slice(0, prefix.length), prefix) === 0,
      );
    }),
    { numRuns: casesOf(2000) },
  );
  expect(codeOf(() => keyCoder.writePrefix(5, new ByteWriter()))).toBe('INVALID');
});

test('damaged bytes are CORRUPT, or the one encoding of another key', () => {
  fc.assert(
    fc.property(keys, mutations, (key, mutate) => {
      const damaged = mutate(encode(key));
      let decoded;
      const code = codeOf(() => (decoded = readBack(keyCoder, damaged)));
      if (code === 'none') expect(encode(decoded)).toEqual(damaged);
      else expect(code).toBe('CORRUPT');
    }),
    { numRuns: casesOf(5000) },
  );
});

test.each([
  [true, '03'],
  [-0, '17'],
  [1, '1802'],
  [-1, '16fd'],
  [300, '190258'],
  [1.5, '18033fe0000000000000'],
  [Infinity, '1e7ff0000000000000'],
  [256n, '21020100'],
  [-1n, '20fefe'],
  ['a\0', '306100'],
  [new Date(1), '401802'],
  [Buffer.of(0, 255), '5000ff'],
  [['a\0', [1]], '60306101010060180200'],
])('%p is stored as %s', (key, expected) => expect(hex(key)).toBe(expected));

test('what has no place in the order is refused', () => {
  const bad = [NaN, null, undefined, {}, '\ud800', new Date(NaN), Symbol(), new Int8Array(1)];
  for (const key of [...bad, ...bad.map((item) => [item]), new Array(1)]) {
    expect(codeOf(() => encode(key))).toBe('INVALID');
  }
});

test('nesting stops at 32, and neither cycles nor shared arrays hang', () => {
  const nest = (depth, wrap) => (depth === 0 ? 1 : wrap(nest(depth - 1, wrap)));
  const deepest = nest(32, (key) => [key]);
  expect(readBack(keyCoder, encode(deepest))).toEqual(deepest);
  const cycle = [];
  cycle.push(cycle);
  for (const key of [[deepest], cycle, nest(30, (key) => [key, key, key]), 1n << 600_000n]) {
    expect(codeOf(() => encode(key))).toBe('TOO_LARGE');
  }
  expect(codeOf(() => readBack(keyCoder, new Uint8Array(16_000).fill(0x60)))).toBe('CORRUPT');
});

test('keys from another realm are the same keys', () => {
  expect(hex(runInNewContext('[new Date(5), Uint8Array.of(1), []]'))).toBe(
    hex([new Date(5), Uint8Array.of(1), []]),
  );
});
