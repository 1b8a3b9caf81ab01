import fc from 'fast-check';
import { jsonCoder } from './json';
import { codeOf, mutations, readBack, written } from './codecs.fixture';

test('JSON values come back, and damaged ones decode or are CORRUPT', () => {
  fc.assert(
    fc.property(fc.json({ stringUnit: 'binary' }), mutations, (text, mutate) => {
      const bytes = written(jsonCoder, JSON.parse(text));
      expect(Buffer.from(bytes).toString()).toBe(JSON.stringify(JSON.parse(text)));
      expect(readBack(jsonCoder, bytes)).toEqual(JSON.parse(text));
      expect(['none', 'CORRUPT']).toContain(codeOf(() => readBack(jsonCoder, mutate(bytes))));
    }),
  );
  expect(readBack(jsonCoder, written(jsonCoder, '\ud800'))).toBe('\ud800');
});

test('what JSON would change or drop is refused', () => {
  const cycle = [];
  cycle.push(cycle);
  const primitives = [undefined, NaN, Infinity, -0, 1n, Symbol(), () => 1];
  const objects = [new Date(), new Map(), Buffer.of(1), new Array(1), { [Symbol()]: 1 }, cycle];
  for (const bad of [...primitives, ...objects, { toJSON: () => 1 }]) {
    for (const value of [bad, [bad], { bad }]) {
      expect(codeOf(() => written(jsonCoder, value))).toBe('INVALID');
    }
  }
  const nested = (depth) => JSON.parse('['.repeat(depth) + ']'.repeat(depth));
  expect(written(jsonCoder, nested(500))).toHaveLength(1000);
  expect(codeOf(() => written(jsonCoder, nested(501)))).toBe('TOO_LARGE');
});
