import fs from 'node:fs';
import { open, salvage } from '@treering/db';
import { tempPath } from '@treering/testkit';

const COPIERS = {
  'a backup': (db, path) => db.backup(path),
  'a backup of one revision': (db, path) => db.backup(path, { revision: db.revision }),
  salvage: (_, path, source) =>
    salvage(source, async (options, fill) => {
      const copy = open(path, options);
      const report = await fill(copy);
      copy.close();
      return report;
    }),
};

describe.each(Object.entries(COPIERS))('%s', (_, copyTo) => {
  test.each([false, true])(
    'holds only the names of its values (compress: %p)',
    async (compress) => {
      const source = tempPath('source.db');
      const db = open(source, { durability: 'relaxed' });
      const kept = [
        { small: { inner: 1 } },
        { large: 'x'.repeat(100_000) },
        new Set([{ member: 1 }]),
      ];
      // Names of every length around that at which a length takes two bytes, then a full list.
      const gone = Array.from({ length: 300 }, (_, n) => ({
        ['secret'.padEnd(n < 6 ? 125 + n : 0) + (n < 6 ? '' : n)]: 1,
        ...(n === 0 && { a: 1 }),
      }));
      const unshaped = { 'this came too late for a shape': 1 };
      const values = [gone[0], ...kept, ...gone.slice(1), unshaped];
      db.write((tx) => {
        for (const map of [tx.tree('t', { compress }), tx.hashMap('h', { compress })]) {
          values.forEach((value, key) => map.set(key, value));
          values.forEach((value, key) => gone.includes(value) && map.delete(key));
        }
      });
      const path = tempPath('copy.db');
      await copyTo(db, path, source);
      db.close();
      expect(fs.readFileSync(path).includes('secret')).toBe(false);
      const copy = open(path);
      for (const map of [copy.tree('t'), copy.hashMap('h')]) {
        for (const value of [...kept, unshaped])
          expect(map.replace(values.indexOf(value), value, gone[1])).toBe(true);
        expect(map.get(1)).toEqual(gone[1]);
      }
      expect(copy.check().problems).toEqual([]);
      copy.close();
    },
  );
});

test('a backup with history keeps the names that any copied revision needs', async () => {
  const db = open(tempPath('source.db'), { keepRevisions: 100, durability: 'relaxed' });
  const steps = [
    (tx) => tx.tree('t').set(1, { secret: 1 }).set(2, { later: 1 }).set(1, { first: 1 }).delete(2),
    (tx) => tx.tree('t').set(2, { later: 2 }),
    (tx) => tx.tree('t').set(3, 'no shape'),
    // The same bytes under the same key, but the shape's number now means another.
    (tx) => tx.drop('t') && tx.tree('t').set(1, { secret: 1 }).set(1, { other: 1 }),
  ];
  const revisions = steps.map((step) => (db.write((tx) => void step(tx)), db.revision));
  const path = tempPath('copy.db');
  await db.backup(path);
  expect(fs.readFileSync(path).includes('secret')).toBe(false);
  const copy = open(path);
  const history = (from) =>
    revisions.map((revision) => {
      const [first, snapshot] = [from.snapshot(revisions[0]), from.snapshot(revision)];
      const seen = [[...snapshot.tree('t')], [...from.tree('t').diff(first, snapshot)]];
      first.close();
      snapshot.close();
      return seen;
    });
  expect(history(copy)).toEqual(history(db));
  copy.close();
  db.close();
});
