import { tempFolder } from '@treering/testkit';
import { runWorkload } from './workload';

/** An engine over sorted arrays in memory, with some of its calls replaced. */
function modelEngine(faults = (_engine) => ({})) {
  const maps = new Map();
  return async (folder) => {
    const map = maps.get(folder) ?? maps.set(folder, new Map()).get(folder);
    const sorted = [...map.keys()].sort();
    const ranks = new Map(sorted.map((key, rank) => [key, rank]));
    const engine = {
      putAll(keys, valueAt, from, to) {
        for (let i = from; i < to; i++) map.set(keys[i], valueAt(i));
      },
      deleteAll: (keys, from, to) => keys.slice(from, to).forEach((key) => map.delete(key)),
      get: (key) => map.get(key),
      scan(start, limit) {
        const first = ranks.get(start) ?? 0;
        const keys = sorted.slice(first, first + limit);
        return keys.reduce((sum, key) => sum + key.length + map.get(key).length, 0);
      },
      count: (start, end) => ranks.get(end) - ranks.get(start),
      close() {},
    };
    return { ...engine, ...faults(engine) };
  };
}

test('a correct engine gets ten rates and two sizes', async () => {
  const figures = await runWorkload(modelEngine(), tempFolder(), 10_000);
  expect(Object.values(figures).filter(Number.isFinite)).toHaveLength(12);
});

test.each([
  ['get', (engine) => ({ get: (key) => engine.get(key).toUpperCase() })],
  ['scan 10', (engine) => ({ scan: (start, limit) => engine.scan(start, limit - 1) })],
  ['scan all', (engine) => ({ scan: (start) => engine.scan(start, 10) })],
  ['count', (engine) => ({ count: (start, end) => engine.count(start, end) + 1 })],
  ['delete', () => ({ deleteAll() {} })],
])('a wrong %s fails the run', async (what, faults) => {
  const run = runWorkload(modelEngine(faults), tempFolder(), 10_000);
  await expect(run).rejects.toThrow(`wrong result: ${what}`);
});
