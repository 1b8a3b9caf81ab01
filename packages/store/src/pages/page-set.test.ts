import fc from 'fast-check';
import { PageSet } from './geometry';

const page = fc
  .tuple(fc.constantFrom(0, 2 ** 31 - 20, 2 ** 32 - 20, 2 ** 39 - 40), fc.nat(39))
  .map(([base, offset]) => base + offset);
const ascending = (pages: Iterable<number>) => [...pages].sort((a, b) => a - b);

it('behaves as a Set, at any page number', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.boolean(), page), { size: 'medium' }), (steps) => {
      const [set, model] = [new PageSet(), new Set<number>()];
      for (const [isAdd, at] of steps) {
        expect(set.has(at)).toBe(model.has(at));
        if (isAdd) expect(set.add(at)).toBe(model.size < model.add(at).size);
        else for (const target of [set, model]) target.delete(at);
      }
      expect(ascending(set)).toEqual(ascending(model));
    }),
    { numRuns: 50 },
  );
});
