import { codecs, type Database, type OpenOptions, type Transaction } from '@treering/db';
import { SimulatedDisk, testSeed } from '@treering/testkit';
import { openDisk, stamp, stamped, stampIn, stampOf } from '../commit/stamps.fixture';

const CODECS = { key: codecs.uint32, value: codecs.string };
const ROW = 'x'.repeat(96);

function filled(rows: number, options: OpenOptions = {}) {
  const disk = new SimulatedDisk(testSeed);
  const db = openDisk(disk, { log: false, ...options });
  const tree = db.tree('rows', CODECS);
  db.write((tx) => {
    const inside = tree.in(tx);
    for (let key = 0; key < rows; key++) inside.set(key, ROW);
  });
  return { disk, db, tree };
}

/** The pages written and read for each one-key commit, on average. The header is not counted. */
function commitCost(disk: SimulatedDisk, db: Database, pageBytes: number, commits = 100) {
  const tree = db.tree('rows', CODECS);
  for (let n = 0; n < 3; n++) tree.set(0, `warming up ${n}`);
  const { bytesWritten, bytesRead } = disk.counts;
  for (let n = 0; n < commits; n++) tree.set(0, String(n));
  return {
    written: ((disk.counts.bytesWritten - bytesWritten) / commits - 512) / pageBytes,
    read: (disk.counts.bytesRead - bytesRead) / commits / pageBytes,
  };
}

describe('a rollback', () => {
  const abandoned = (tx: Transaction) => {
    stampIn(tx, 99);
    for (let key = 0; key < 300; key++) tx.tree('rows', CODECS).set(key, ROW.repeat(1 + (key % 9)));
    throw new Error('undo');
  };

  it.each([
    ['of a transaction', (db: Database) => expect(() => db.write(abandoned)).toThrow('undo')],
    [
      'to a savepoint',
      (db: Database) => db.write((tx) => expect(() => tx.savepoint(abandoned)).toThrow('undo')),
    ],
  ])('%s gives back the pages that it took, and frees none that it replaced', (_, rollBack) => {
    const { disk, db } = stamped(1, { cacheBytes: 0 });
    const sizes: number[] = [];
    for (let n = 2; n < 8; n++) {
      rollBack(db);
      expect(stampOf(db)).toBe(n - 1);
      stamp(db, n);
      sizes.push(disk.sizeBytes);
    }
    expect(stampOf(db)).toBe(7);
    expect(sizes[5]).toBeLessThan(sizes[0] * 1.2);
  });
});

it('holds for an old snapshot only its own pages: 10,000 commits stay under 4 MB', () => {
  const { disk, db, tree } = filled(10_000, { pageBytes: 4096 });
  expect(disk.sizeBytes).toBeGreaterThan(1e6);
  using snapshot = db.snapshot();
  for (let n = 0; n < 10_000; n++) tree.set(5000, String(n));
  expect(disk.sizeBytes).toBeLessThan(4e6);
  db.clearCache();
  const values = [...tree.in(snapshot).values()];
  expect([values.length, new Set(values)]).toEqual([10_000, new Set([ROW])]);
  expect(db.check().problems).toEqual([]);
});

it('does not reuse a page while the last commit that can see it is pinned', () => {
  const { db } = stamped(3, { cacheBytes: 0 });
  using snapshot = db.snapshot();
  for (let n = 4; n < 10; n++) stamp(db, n);
  expect(snapshot.tree('large').get(12)).toBe('3 '.repeat(700));
});

describe('a one-key commit', () => {
  it.each([
    [10, 1],
    [1_000, 2],
    [30_000, 3],
  ])('to %i rows writes the %i nodes of its path and about two pages more', (rows, height) => {
    const { disk, db } = filled(rows, { pageBytes: 4096 });
    const { written } = commitCost(disk, db, 4096);
    expect(written).toBeGreaterThanOrEqual(height + 1);
    expect(written).toBeLessThanOrEqual(height + 2.1);
  });

  it('costs no more after a delete that leaves thousands of holes', () => {
    const [few, many] = [20, 6000].map((values) => {
      const { disk, db } = filled(100);
      // Written in turn, so that dropping one of them frees every other page.
      const pair = [db.tree('kept', CODECS), db.tree('dropped', CODECS)];
      db.write((tx) => {
        for (let n = 0; n < values * 2; n++) pair[n % 2].in(tx).set(n, ROW.repeat(4));
      });
      db.drop('dropped');
      return commitCost(disk, db, 512, 300);
    });
    expect(many.written).toBeLessThan(few.written + 1.5);
    expect(many.read).toBeLessThan(few.read + 1);
  });

  it('costs only a level more, in each tree of the bookkeeping, for ten times the history', () => {
    const [short, long] = [300, 3000].map((revisions) => {
      const { disk, db, tree } = filled(100, { pageBytes: 4096, keepRevisions: revisions });
      for (let n = 0; n < revisions; n++) tree.set(n % 100, String(n));
      return commitCost(disk, db, 4096);
    });
    expect(long.written).toBeLessThan(short.written + 3);
    expect(long.read).toBeLessThan(short.read + 1);
  });
});

it('fits large values into scattered holes instead of growing the file', () => {
  const { disk, db, tree } = filled(0);
  db.write((tx) => {
    for (let key = 0; key < 2000; key++) tree.in(tx).set(key, ROW.repeat(4));
  });
  db.write((tx) => {
    for (let key = 0; key < 2000; key += 2) tree.in(tx).delete(key);
  });
  tree.set(0, 'lets the pages go');
  const sizeBytes = disk.sizeBytes;
  const large = 'large'.repeat(20_000);
  for (const key of [2, 4, 6]) tree.set(key, large);
  expect(disk.sizeBytes).toBe(sizeBytes);
  db.clearCache();
  expect([tree.get(4) === large, db.check().problems]).toEqual([true, []]);
});
