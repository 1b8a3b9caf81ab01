import type { Address } from '@treering/core';
import { Cache, CachedValue } from './node-store';
import fc from 'fast-check';

const FRAME_BYTES = 500;

function addressOf(page: number, birth = 1, checksum = 0): Address {
  return { offset: page * 512, birth, runPages: 1, hasLinks: false, checksum, tag: undefined };
}

function put(cache: Cache, page: number, birth = 1, sizeBytes = 100): CachedValue {
  const value = new CachedValue(new Uint8Array(sizeBytes), addressOf(page, birth));
  cache.put(page, value);
  return value;
}

const WEIGHT = Cache.weigh(new CachedValue(new Uint8Array(100), addressOf(0)));

it('returns only what was put under that very address, and trims to its limit', () => {
  const step = fc.tuple(
    fc.constantFrom('put', 'put', 'get', 'get', 'evict', 'trim'),
    fc.nat(8).map((page) => page * 2 ** 30),
    fc.nat(1),
    fc.integer({ min: 1, max: 2000 }),
  );
  const limit = fc.constantFrom(0, 3000, Infinity);
  fc.assert(
    fc.property(limit, fc.array(step, { size: 'medium' }), (limitBytes, steps) => {
      const cache = new Cache(limitBytes, FRAME_BYTES);
      const model = new Map<number, CachedValue>();
      const counts = { hits: 0, misses: 0 };
      for (const [action, page, birth, sizeBytes] of steps) {
        if (action === 'put') model.set(page, put(cache, page, birth, sizeBytes));
        else if (action === 'evict') {
          cache.evict(page);
          model.delete(page);
        } else if (action === 'get') {
          const expected = model.get(page)?.address.birth === birth ? model.get(page) : undefined;
          expect(cache.get(page, addressOf(page, birth))).toBe(expected);
          counts[expected ? 'hits' : 'misses']++;
        } else {
          const [before, wasOver] = [model.size, cache.usedBytes > limitBytes];
          cache.trim();
          for (const [at, { bytes }] of model) if (bytes.length === 0) model.delete(at);
          expect([cache.usedBytes <= limitBytes, model.size < before]).toEqual([true, wasOver]);
        }
      }
      const usedBytes = [...model.values()].reduce((sum, value) => sum + Cache.weigh(value), 0);
      expect(cache).toMatchObject({ ...counts, usedBytes });
      cache.clear();
      expect(cache.usedBytes).toBe(0);
    }),
    { numRuns: 60 },
  );
});

it("misses a lost commit's record, which differs only in its checksum", () => {
  const cache = new Cache(Infinity, FRAME_BYTES);
  put(cache, 20);
  expect(cache.get(20, addressOf(20, 1, 99))).toBeUndefined();
});

it('keeps a record that is in use while a scan passes through', () => {
  const cache = new Cache(WEIGHT * 4, FRAME_BYTES);
  const hot = put(cache, 0);
  for (let page = 1; page < 50; page++) {
    expect(cache.get(0, addressOf(0))).toBe(hot);
    put(cache, page);
    cache.trim();
  }
});

it('makes room for a draft, but evicts nothing while it is suspended', () => {
  const cache = new Cache(WEIGHT * 4, FRAME_BYTES);
  for (let page = 0; page < 4; page++) put(cache, page);
  cache.userCode.run(() => Object.assign(cache, { draftBytes: WEIGHT * 3 }).trim());
  expect(cache.usedBytes).toBe(WEIGHT * 4);
  cache.trim();
  expect(cache.usedBytes).toBe(WEIGHT);
  Object.assign(cache, { draftBytes: WEIGHT * 9 }).trim();
  expect(cache.usedBytes).toBe(0);
});

it('starts afresh only once most of its frames are spare', () => {
  const cache = new Cache(Infinity, 65536);
  put(cache, 1);
  const nodes = Array.from({ length: 300 }, () => cache.frames.shared(1));
  nodes.splice(0, 100).forEach((node) => cache.recycle(node));
  cache.shed();
  expect(cache.usedBytes).toBe(WEIGHT);
  nodes.forEach((node) => cache.recycle(node));
  cache.shed();
  expect([cache.usedBytes, cache.frames.spareBytes]).toEqual([0, 0]);
});

it('leaves a displaced record its memory while a codec runs', () => {
  const cache = new Cache(Infinity, FRAME_BYTES);
  const held = put(cache, 1);
  cache.userCode.run(() => {
    put(cache, 1, 2);
  });
  expect(held.bytes).toHaveLength(100);
});
