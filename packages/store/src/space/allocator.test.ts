import fc from 'fast-check';
import { Allocator, PageMap } from './page-map';

const range = (from: number, count: number) => Array.from({ length: count }, (_, at) => from + at);

function fileOf(endPage: number, isFree: (page: number) => boolean) {
  const pages = new PageMap(2);
  for (let page = 2; page < endPage; page++) if (!isFree(page)) pages.take(page);
  return { pages, allocator: new Allocator(pages, 4096) };
}

it('gives out only free pages, and keeps the file within a bound of what is in use', () => {
  const step = fc.tuple(fc.integer({ min: 1, max: 40 }), fc.array(fc.nat(), { maxLength: 60 }));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
      const { pages, allocator } = fileOf(2, () => true);
      const used: number[] = [];
      let peak = 0;
      for (const [count, victims] of steps) {
        allocator.plan(count);
        used.push(...allocator.take(count));
        peak = Math.max(peak, used.length);
        expect([new Set(used).size, pages.takenCount]).toEqual([used.length, used.length]);
        expect(pages.endPage).toBeLessThanOrEqual(((peak + 2) * 4) / 3 + 40);
        for (const victim of victims.slice(0, used.length)) {
          pages.free(used.splice(victim % used.length, 1)[0]);
        }
      }
    }),
    { numRuns: 40 },
  );
});

it('prefers a run to earlier single holes', () => {
  const { allocator } = fileOf(200, (page) => page % 10 === 0 || (page >= 131 && page < 139));
  allocator.plan(8);
  expect(allocator.take(8)).toEqual(range(130, 8));
});

it('grows the file rather than scatter a write, while little is free', () => {
  const { allocator } = fileOf(200, (page) => page % 10 === 0);
  allocator.plan(8);
  expect(allocator.take(8)).toEqual(range(200, 8));
});

it('uses scattered holes for a large value once much is free', () => {
  const { pages, allocator } = fileOf(1000, (page) => page % 2 === 0);
  allocator.plan(400);
  allocator.take(400);
  expect(pages.endPage).toBe(1000);
});

it('finds holes beyond the reach of one search', () => {
  const { pages, allocator } = fileOf(200_000, (page) => page > 150_000 && page < 150_100);
  const firsts = range(0, 4).map(() => {
    allocator.plan(16);
    return allocator.take(16)[0];
  });
  expect(firsts.some((page) => page < 150_100)).toBe(true);
  expect(pages.freeCount).toBeLessThan(99);
});

it('takes the lowest pages for compaction', () => {
  const { allocator } = fileOf(200, (page) => page % 50 === 0);
  allocator.lowestFirst = true;
  allocator.plan(4);
  expect(allocator.take(4)).toEqual([50, 100, 150, 200]);
});

it('refuses to grow the file past its limit', () => {
  const allocator = new Allocator(new PageMap(1), 2 ** 46);
  expect(allocator.take(2)).toEqual([1, 2]);
  expect(() => allocator.take(1)).toThrow(expect.objectContaining({ code: 'TOO_LARGE' }));
});
