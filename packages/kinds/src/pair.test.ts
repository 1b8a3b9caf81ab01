import {
  ByteWriter,
  compareBytes,
  MAX_KEY_BYTES,
  MAX_TREE_KEY_BYTES,
  spanOf,
} from '@treering/core';
import {
  AFTER_VALUES,
  appendKeyPart,
  AT_VALUE,
  BEFORE_VALUES,
  boundBeside,
  keyOfPair,
  pairOrder,
  type Side,
  valueStart,
} from './pair';
import fc from 'fast-check';

const bytes = fc
  .array(fc.constantFrom(0, 0, 0, 1, 2, 5, 6, 7, 255), { maxLength: 5 })
  .map((list) => Uint8Array.from(list));
const part = (key: Uint8Array, side: Side) => appendKeyPart(spanOf(key), side, new ByteWriter());
const places = fc
  .tuple(bytes, fc.constantFrom<Side>(BEFORE_VALUES, AT_VALUE, AT_VALUE, AFTER_VALUES), bytes)
  .map(([key, side, given]) => {
    const value = side === AT_VALUE ? given : new Uint8Array();
    return { key, side, value, encoded: part(key, side).append(value).copy() };
  });

test('pairs and bounds sort by key, side and value, as bytes and under comparators', () => {
  const order = pairOrder(compareBytes, compareBytes)!;
  fc.assert(
    fc.property(fc.array(places, { minLength: 12, maxLength: 12 }), (list) => {
      const wrong = list.flatMap((a) =>
        list.filter((b) => {
          const sign = Math.sign(
            compareBytes(a.key, b.key) || a.side - b.side || compareBytes(a.value, b.value),
          );
          return [compareBytes, order].some((f) => Math.sign(f(a.encoded, b.encoded)) !== sign);
        }),
      );
      expect(wrong).toEqual([]);
    }),
    { numRuns: 300 },
  );
});

test('a pair comes apart again, and gives the bounds of its key', () => {
  fc.assert(
    fc.property(bytes, bytes, (key, value) => {
      const pair = part(key, AT_VALUE).append(value);
      expect(keyOfPair(pair, new ByteWriter()).copy()).toEqual(key);
      expect(pair.copy().slice(valueStart(pair))).toEqual(value);
      for (const side of [BEFORE_VALUES, AFTER_VALUES] as const) {
        expect(boundBeside(pair, side).copy()).toEqual(part(key, side).copy());
      }
    }),
    { numRuns: 300 },
  );
});

test.each([
  ['', '0001'],
  ['6162', '61620001'],
  ['6100', '610004'],
  ['610062', '610006620001'],
  ['00000005', '0006000006050001'],
])('the key <%s> is stored as <%s>', (key, stored) => {
  expect(Buffer.from(part(Buffer.from(key, 'hex'), AT_VALUE).copy()).toString('hex')).toBe(stored);
});

test('the worst key grows by half, and fits in a node', () => {
  const { length } = part(new Uint8Array(MAX_KEY_BYTES), AT_VALUE);
  expect(length).toBe(MAX_KEY_BYTES * 1.5 + 2);
  expect(length).toBeLessThan(MAX_TREE_KEY_BYTES);
});

test.each(['', '61', '6100', '0006', '000661', '00070001'])('<%s> is not a pair', (hex) => {
  expect(() => valueStart(spanOf(Buffer.from(hex, 'hex')))).toThrow(
    expect.objectContaining({ code: 'CORRUPT' }),
  );
});
