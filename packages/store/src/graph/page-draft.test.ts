import { open } from '@treering/db';

const CACHE_BYTES = 1024 * 1024;
const COUNT = 5000;
const valueOf = (key) => `${key}`.padEnd(40, '.');
const entries = (from, to) =>
  Array.from({ length: to - from }, (_, index) => [from + index, valueOf(from + index)]);

function append(tx, from, to) {
  const log = tx.tree('log');
  for (const [key, value] of entries(from, to)) log.set(key, value);
  return log;
}

describe('a long run of ascending keys', () => {
  const openSmall = () => open({ pageBytes: 512, cacheBytes: CACHE_BYTES });

  test('leaves the cache to others, while the same keys in another order stay in it', () => {
    const [ascending, descending] = [openSmall(), openSmall()];
    ascending.write((tx) => void append(tx, 0, COUNT));
    descending.write((tx) => {
      for (const [key, value] of entries(0, COUNT).reverse()) tx.tree('log').set(key, value);
    });
    expect(ascending.stats().cache.bytes).toBeLessThan(CACHE_BYTES / 8);
    expect(descending.stats().cache.bytes).toBeGreaterThan(CACHE_BYTES / 2);
    expect([...ascending.tree('log')]).toEqual(entries(0, COUNT));
  });

  test('can be read and edited before its commit', () => {
    const db = openSmall();
    db.write((tx) => {
      const log = append(tx, 0, COUNT);
      expect(log.get(2000)).toBe(valueOf(2000));
      expect(log.deleteRange({ gte: 1000, lt: 3000 })).toBe(2000);
      for (let key = 3000; key < 4000; key++) log.delete(key);
      append(tx, 1000, 2000);
    });
    expect([...db.tree('log')]).toEqual([...entries(0, 2000), ...entries(4000, COUNT)]);
    expect(db.check().problems).toEqual([]);
  });

  test('is undone with its savepoint or its transaction, and leaks no page', () => {
    const db = openSmall();
    const failAfter = (tx, from) => {
      append(tx, from, from + COUNT).deleteRange({ gte: 500, lt: 900 });
      throw new Error('undo');
    };
    db.write((tx) => {
      append(tx, 0, 1000);
      expect(() => tx.savepoint(() => failAfter(tx, 1000))).toThrow('undo');
      tx.savepoint(() => void append(tx, 1000, 2000));
    });
    expect(() => db.write((tx) => failAfter(tx, 2000))).toThrow('undo');
    db.write((tx) => void append(tx, 2000, 2001));
    expect([...db.tree('log')]).toEqual(entries(0, 2001));
    expect(db.check().problems).toEqual([]);
  });
});
