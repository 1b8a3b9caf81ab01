import { SimulatedDisk, testSeed } from '@treering/testkit';
import {
  atEveryCall,
  openDisk,
  stamp,
  stamped,
  stampIn,
  stampOf,
  survives,
  withCode,
} from './stamps.fixture';

function closedAtStamp3(): SimulatedDisk {
  const { disk, db } = stamped(3);
  const tree = db.tree<number, string>('rows');
  db.write((tx) => {
    for (let key = 0; key < 200; key += 2) tree.in(tx).set(key, 'old'.repeat(20));
  });
  db.close();
  return disk;
}

describe.each(['read', 'write', 'sync'] as const)('when any one %s fails', (kind) => {
  it('a caller who swallows the error commits exactly the edits that returned, or nothing', () => {
    const base = closedAtStamp3();
    const before = [...openDisk(base.clone()).tree<number, string>('rows')];
    const trials = atEveryCall(base, { kind, code: 'EIO' }, (disk) => {
      const expected = new Map(before);
      let isCommitted = false;
      survives(() => {
        using db = openDisk(disk, { cacheBytes: 0 });
        db.write((tx) => {
          const rows = tx.tree<number, string>('rows');
          for (let key = 0; key < 200; key += 13) {
            const value = 'new'.repeat(key % 3 ? 20 : 300);
            if (survives(() => rows.set(key, value))) expected.set(key, value);
            if (survives(() => rows.delete(key + 1))) expected.delete(key + 1);
          }
        });
        isCommitted = true;
      });
      disk.disarm();
      disk.powerCut();
      const db = openDisk(disk);
      const after = [...expected].sort(([a], [b]) => a - b);
      const allowed = (isCommitted ? [after] : [before, after]).map(String);
      expect(allowed.includes(String([...db.tree('rows')]))).toBe(true);
      expect(stampOf(db)).toBe(3);
    });
    expect(trials).toBeGreaterThan(3);
  });
});

it.each(['write', 'sync'] as const)('after a failed %s it reads, but writes nothing', (kind) => {
  const { disk, db } = stamped(3);
  disk.failAt(1, kind);
  expect(() => stamp(db, 4)).toThrow(withCode('IO'));
  const { write, sync } = disk.counts;
  expect(() => stamp(db, 5)).toThrow(/close and reopen/);
  db.clearCache();
  expect(stampOf(db)).toBe(3);
  db.close();
  expect(disk.counts).toMatchObject({ write, sync });
});

it('never passes off a later sync as the one that failed', () => {
  for (let seed = testSeed; seed < testSeed + 10; seed++) {
    const { disk, db } = stamped(3, { durability: 'relaxed' }, seed);
    db.flush();
    stamp(db, 4);
    disk.failAt(1, 'sync');
    expect(() => db.flush()).toThrow(withCode('IO'));
    expect(() => db.flush()).toThrow(withCode('IO'));
    db.close();
    disk.evict();
    expect([3, 4]).toContain(stampOf(openDisk(disk)));
  }
});

it('keeps the last commit wherever the disk fills up, and writes again once there is room', () => {
  const { disk: base, db: first } = stamped(1);
  first.close();
  let fullDisks = 0;
  for (let roomBytes = 0; ; roomBytes += 300, fullDisks++) {
    const disk = base.clone();
    disk.capacityBytes = disk.sizeBytes + roomBytes;
    const db = openDisk(disk);
    try {
      db.write((tx) => stampIn(tx, 2));
      break;
    } catch (error) {
      expect(error).toMatchObject({ code: 'IO', cause: { code: 'ENOSPC' } });
    }
    expect(stampOf(db)).toBe(1);
    db.close();
    // It opens, too, while the disk is still full.
    const reopened = openDisk(disk);
    expect(stampOf(reopened)).toBe(1);
    disk.capacityBytes = Infinity;
    stamp(reopened, 3);
    expect(stampOf(reopened)).toBe(3);
  }
  expect(fullDisks).toBeGreaterThan(10);
});

it('completes reads and writes that come up short', () => {
  const disk = new SimulatedDisk(testSeed);
  disk.shortTransfers = true;
  for (let n = 1; n <= 10; n++) {
    using db = openDisk(disk, { cacheBytes: 0 });
    expect(stampOf(db)).toBe(n - 1);
    stamp(db, n);
  }
});
