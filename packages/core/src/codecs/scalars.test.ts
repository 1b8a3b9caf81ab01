import fc from 'fast-check';
import { coderFor, codecs } from './registry';
import { codeOf, readBack, written } from './codecs.fixture';

describe.each([
  ['boolean', fc.boolean(), [0, 'true']],
  ['int32', fc.integer(), [2 ** 31, -(2 ** 31) - 1, 0.5, NaN, 1n, '1']],
  ['uint32', fc.integer({ min: 0, max: 2 ** 32 - 1 }), [-1, 2 ** 32, 0.5, NaN, 1n]],
  ['int64', fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), [2n ** 63n, -(2n ** 63n) - 1n, 1]],
  ['float64', fc.double({ noNaN: true }), [NaN, 1n, '1']],
  ['string', fc.string(), [1, '\ud800', ['a']]],
  ['bytes', fc.uint8Array(), ['a', [1], new Int8Array(1), new ArrayBuffer(1)]],
])('codecs.%s', (id, values, refused) => {
  const coder = coderFor(codecs[id]);

  test('is exact and keeps the order', () => {
    fc.assert(
      fc.property(values, values, (a, b) => {
        expect(readBack(coder, written(coder, a))).toEqual(a);
        const less = id === 'bytes' ? Buffer.compare(a, b) < 0 : a < b;
        if (less) expect(Buffer.compare(written(coder, a), written(coder, b))).toBe(-1);
      }),
      { numRuns: 500 },
    );
  });

  test('refuses other values', () => {
    for (const value of [...refused, undefined, null, Symbol(), Object.create(null)]) {
      expect(codeOf(() => codecs[id].encode(value))).toBe('INVALID');
    }
  });

  test('reads only what it would write', () => {
    fc.assert(
      fc.property(fc.uint8Array({ maxLength: 9 }), (bytes) => {
        const code = codeOf(() => expect(written(coder, readBack(coder, bytes))).toEqual(bytes));
        expect(['none', 'CORRUPT']).toContain(code);
      }),
      { numRuns: 500 },
    );
  });
});
