import fc from 'fast-check';
import { MAX_SHAPES_BYTES, tableOf } from './shapes';
import { readBack, written } from './codecs.fixture';
import { valueCoder } from './value';

test.each(['k', 'a rather long property name '])(
  'shapes of %p only grow, up to the cap',
  (stem) => {
    const holder = { shapes: new Uint8Array(0) };
    const values = Array.from({ length: 300 }, (_, index) => ({
      [stem + index]: { inner: index },
    }));
    const stored = values.map((value) => {
      const before = Buffer.from(holder.shapes);
      const bytes = written(valueCoder, value, holder);
      expect(before.equals(holder.shapes.subarray(0, before.length))).toBe(true);
      return bytes;
    });
    const { shapes } = holder;
    expect(shapes.length).toBeGreaterThan(1000);
    expect(shapes.length).toBeLessThanOrEqual(MAX_SHAPES_BYTES);
    expect(stored.map((bytes) => readBack(valueCoder, bytes, holder))).toEqual(values);
    // Comparing values by their bytes relies on this.
    expect(values.map((value) => written(valueCoder, value, holder))).toEqual(stored);
    expect(holder.shapes).toBe(shapes);
  },
);

test('any earlier state can be put back and extended differently', () => {
  const objects = fc.dictionary(fc.constantFrom('a', 'b', 'c', 'd'), fc.nat(), {
    noNullPrototype: true,
  });
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(), objects), { maxLength: 40, size: 'max' }), (steps) => {
      const states = [{ shapes: new Uint8Array(0), stored: [] }];
      for (const [pick, value] of steps) {
        const { shapes, stored } = states[pick % states.length];
        const holder = { shapes: pick % 2 ? shapes : shapes.slice() };
        const bytes = written(valueCoder, value, holder);
        states.push({ shapes: holder.shapes, stored: [...stored, [bytes, value]] });
      }
      for (const state of states) {
        for (const [bytes, value] of state.stored) {
          expect(readBack(valueCoder, bytes, state)).toEqual(value);
        }
      }
    }),
    { numRuns: 50 },
  );
});

test('an equal copy reuses the parsed table', () => {
  expect(tableOf(Uint8Array.of(1, 1, 97))).toBe(tableOf(Uint8Array.of(1, 1, 97)));
  expect(tableOf(Uint8Array.of(1, 1, 97))).not.toBe(tableOf(Uint8Array.of(1, 1, 98)));
});
