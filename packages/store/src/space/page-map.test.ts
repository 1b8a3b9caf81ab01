import fc from 'fast-check';
import { extentsOf } from '../pages/geometry';
import { PageMap } from './page-map';

const CORRUPT = expect.objectContaining({ code: 'CORRUPT' });
const flips = fc.array(fc.tuple(fc.nat(600), fc.integer({ min: 1, max: 70 })), { maxLength: 20 });
const firstPage = fc.constantFrom(1, 2, 16);
const extents = (pages: Iterable<number>) => extentsOf([...pages].sort((a, b) => a - b));

function flip(map: PageMap, model: Set<number>, runs: [number, number][]): void {
  for (const [start, count] of runs) {
    for (let page = map.firstPage + start; page < map.firstPage + start + count; page++) {
      if (model.delete(page)) map.free(page);
      else {
        model.add(page);
        map.take(page);
      }
    }
  }
}

it('keeps the pages, counts and end of a set of taken pages', () => {
  fc.assert(
    fc.property(firstPage, flips, (first, runs) => {
      const [map, model] = [new PageMap(first), new Set<number>()];
      flip(map, model, runs);
      const endPage = Math.max(first - 1, ...model) + 1;
      expect(map.whole()).toEqual({ taken: extents(model), freed: [] });
      expect(map).toMatchObject({
        endPage,
        takenCount: model.size,
        freeCount: endPage - first - model.size,
        runCount: extents(model).length,
      });
    }),
  );
});

it('tells the net changes since a checkpoint, which replay to the same map', () => {
  fc.assert(
    fc.property(firstPage, flips, flips, (first, earlier, later) => {
      const [map, copy, model] = [new PageMap(first), new PageMap(first), new Set<number>()];
      flip(map, model, earlier);
      copy.apply(map.whole(), Infinity);
      map.checkpoint();
      const before = new Set(model);
      flip(map, model, later);
      expect(map.sinceCheckpoint()).toEqual({
        taken: extents([...model].filter((page) => !before.has(page))),
        freed: extents([...before].filter((page) => !model.has(page))),
      });
      copy.apply(map.sinceCheckpoint(), Infinity);
      expect(copy.whole()).toEqual(map.whole());
    }),
  );
});

it('finds the next free run that lies in one word, going round the end', () => {
  const length = fc.integer({ min: 1, max: 16 });
  fc.assert(
    fc.property(firstPage, flips, fc.nat(700), length, (first, runs, from, length) => {
      const [map, model] = [new PageMap(first), new Set<number>()];
      flip(map, model, runs);
      const starts = [];
      for (let page = first, free = 0; page < map.endPage; page++) {
        free = model.has(page) ? 0 : page % 32 === 0 ? 1 : free + 1;
        if (free >= length) starts.push(page - length + 1);
      }
      const expected = starts.find((page) => page >= from) ?? starts[0] ?? -1;
      expect(map.findFree(from, length, Infinity)).toBe(expected);
    }),
    { numRuns: 300 },
  );
});

it('refuses to take a page twice or from the headers, and to free one that is free', () => {
  const map = new PageMap(2);
  map.take(2);
  for (const page of [2, 1, -1, NaN]) expect(() => map.take(page)).toThrow(CORRUPT);
  for (const page of [3, 1, 2.5, NaN, 2 ** 32 + 2]) expect(() => map.free(page)).toThrow(CORRUPT);
  expect(map.takenCount).toBe(1);
});

it('passes over stored changes beyond the limit', () => {
  const map = new PageMap(2);
  map.apply({ taken: [{ page: 2, count: 2 ** 48 }], freed: [{ page: 50, count: 2 ** 48 }] }, 100);
  expect(map.whole().taken).toEqual([{ page: 2, count: 48 }]);
});
