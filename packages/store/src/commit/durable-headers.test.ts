import { setImmediate as nextTurn } from 'node:timers/promises';
import { openOn, type OpenOptions } from '@treering/db';
import { PeerHub, Random, SimulatedDisk, SURVIVALS, testSeed } from '@treering/testkit';
import {
  openDisk,
  recordChanges,
  stamp,
  stamped,
  stampIn,
  stampOf,
  withCode,
} from './stamps.fixture';

/** The stamps that a power cut at this moment may leave. */
function afterPowerCuts(disk: SimulatedDisk): number[] {
  const found = SURVIVALS.map((survival) => {
    const copy = disk.clone();
    copy.powerCut(survival);
    return stampOf(openDisk(copy));
  });
  return [...new Set(found)].sort((a, b) => a - b);
}

function takingTurns(disk: SimulatedDisk, options: OpenOptions = {}) {
  const hub = new PeerHub();
  const connect = () =>
    openOn(
      { device: disk.open(), peers: hub.connect() },
      { writers: 'many', pageBytes: 512, ...options },
    );
  return [connect(), connect()];
}

describe('a full commit', () => {
  it('is durable when it returns', () => {
    expect(afterPowerCuts(stamped(3).disk)).toEqual([3]);
  });

  it('writes its pages, then the slot that the last commit did not use, and syncs once', () => {
    const { disk, db } = stamped(2);
    const log = recordChanges(disk);
    stamp(db, 3);
    stamp(db, 4);
    expect(log).toEqual(['pages', 'slot 1', 'sync', 'pages', 'slot 0', 'sync']);
  });
});

describe('relaxed commits', () => {
  it('leave the slot of the last synced commit alone', () => {
    const { disk, db } = stamped(2, { durability: 'relaxed' });
    db.flush();
    const log = recordChanges(disk);
    stamp(db, 3);
    stamp(db, 4);
    expect(log).toEqual(['pages', 'slot 0', 'pages', 'slot 0']);
  });

  it('survive a kill', () => {
    const { disk } = stamped(5, { durability: 'relaxed' });
    disk.killProcess();
    expect(stampOf(openDisk(disk))).toBe(5);
  });

  it('by the thousand keep the file small, and whole whichever writes survive', () => {
    const { disk, db } = stamped(10, { durability: 'relaxed' });
    db.flush();
    const random = new Random(testSeed);
    const flushedBytes = disk.sizeBytes;
    for (let n = 11; n <= 2000; n++) db.tree('small').set(n % 12, n);
    expect(disk.sizeBytes).toBeLessThan(flushedBytes * 3);
    const flushed = [...db.tree('small').keys()].map(() => '10 '.repeat(25));
    for (const survival of SURVIVALS) {
      const copy = disk.clone(random.uint32());
      copy.powerCut(survival);
      const recovered = openDisk(copy);
      const { revision } = recovered;
      expect(revision).toBeGreaterThanOrEqual(10);
      // Commit n set key n % 12, so the revision says what every key must hold.
      const expected = flushed.map((old, key) => {
        const n = revision - ((revision - key + 12) % 12);
        return n > 10 ? n : old;
      });
      expect([...recovered.tree('small').values()]).toEqual(expected);
      expect(recovered.check().problems).toEqual([]);
    }
  });
});

describe('a writer that takes over', () => {
  it('at open syncs the header that it finds before it builds on it', () => {
    const { disk } = stamped(3, { durability: 'relaxed' });
    disk.killProcess();
    const db = openDisk(disk, { durability: 'relaxed' });
    for (const n of [4, 5, 6]) stamp(db, n);
    expect(afterPowerCuts(disk)[0]).toBe(3);
  });

  it('in turn does so too', () => {
    const disk = new SimulatedDisk(testSeed);
    const [first, second] = takingTurns(disk, { durability: 'relaxed' });
    for (const n of [1, 2, 3]) stamp(first, n);
    for (const n of [4, 5, 6]) stamp(second, n);
    expect(afterPowerCuts(disk)[0]).toBe(3);
  });

  it('and fails to sync keeps the other writer from calling the file clean', () => {
    for (let seed = testSeed; seed < testSeed + 10; seed++) {
      const disk = new SimulatedDisk(seed);
      const [first, second] = takingTurns(disk, { durability: 'relaxed' });
      stamp(first, 1);
      disk.failAt(1, 'sync');
      expect(() => stamp(second, 2)).toThrow(withCode('IO'));
      expect(() => first.close()).toThrow(withCode('IO'));
      disk.powerCut();
      expect([0, 1]).toContain(stampOf(openDisk(disk)));
    }
  });
});

it('closes with a sync, then marks one slot at a time, with a sync after each', () => {
  const { disk, db } = stamped(3, { durability: 'relaxed' });
  const log = recordChanges(disk);
  db.close();
  expect(log.slice(0, 5)).toEqual(['sync', 'slot 0', 'sync', 'slot 1', 'sync']);
  disk.powerCut('none');
  expect(openDisk(disk).recovery).toBeUndefined();
});

describe('while the sync of a writeAsync is in flight', () => {
  /** Stamp 3 is durable, and the sync of stamp 4 is held. It will fail if `fails` is set. */
  async function inFlight(seed = testSeed, fails = false) {
    const { disk, db } = stamped(3, {}, seed);
    disk.holdSyncs = true;
    if (fails) disk.failAt(1, 'sync');
    const outcome = db
      .writeAsync((tx) => stampIn(tx, 4))
      .then(
        () => 'durable',
        (error) => error.code,
      );
    await nextTurn();
    expect(disk.heldSyncs).toBe(1);
    return { disk, db, outcome };
  }

  it('a blocking commit makes a sync of its own before it writes its header', async () => {
    const { disk, db, outcome } = await inFlight();
    const log = recordChanges(disk);
    stamp(db, 5);
    expect(log).toEqual(['sync', 'pages', 'slot 1', 'sync']);
    disk.releaseSyncs();
    expect(await outcome).toBe('durable');
    // The late sync must not swap the roles of the slots again.
    stamp(db, 6);
    expect(log.slice(4)).toEqual(['pages', 'slot 0', 'sync']);
    expect(afterPowerCuts(disk)).toEqual([6]);
  });

  it('a failure of the overtaking sync fails both commits, and no header follows', async () => {
    for (let seed = testSeed; seed < testSeed + 6; seed++) {
      const { disk, db, outcome } = await inFlight(seed);
      const log = recordChanges(disk);
      disk.failAt(1, 'sync');
      expect(() => stamp(db, 5)).toThrow(withCode('IO'));
      disk.releaseSyncs();
      // Its own sync succeeds, but the other one has taken the error.
      expect(await outcome).toBe('IO');
      db.close();
      expect(log).toEqual(['sync']);
      expect([3, 4]).toEqual(expect.arrayContaining(afterPowerCuts(disk)));
    }
  });

  it('a failure of the overtaken sync is reported, and stops the writer', async () => {
    const { disk, db, outcome } = await inFlight(testSeed, true);
    stamp(db, 5);
    disk.releaseSyncs();
    expect(await outcome).toBe('IO');
    expect(() => stamp(db, 6)).toThrow(withCode('IO'));
    expect(afterPowerCuts(disk)).toEqual([5]);
  });

  it('the next group waits with its header', async () => {
    const { disk, db, outcome } = await inFlight();
    const log = recordChanges(disk);
    const next = db.writeAsync((tx) => stampIn(tx, 5));
    await nextTurn();
    expect(log).toEqual([]);
    disk.holdSyncs = false;
    disk.releaseSyncs();
    await Promise.all([outcome, next]);
    expect(afterPowerCuts(disk)).toEqual([5]);
  });

  it('closing leaves the commit durable and the file clean', async () => {
    const { disk, db, outcome } = await inFlight();
    db.close();
    disk.releaseSyncs();
    expect(await outcome).toBe('durable');
    expect(afterPowerCuts(disk)).toEqual([4]);
  });

  it('the writer keeps its turn', async () => {
    const disk = new SimulatedDisk(testSeed);
    const [first, second] = takingTurns(disk);
    disk.holdSyncs = true;
    const pending = first.writeAsync((tx) => stampIn(tx, 1));
    await nextTurn();
    expect(() => stamp(second, 2)).toThrow(withCode('LOCKED'));
    disk.releaseSyncs();
    await pending;
    stamp(second, 2);
    expect(stampOf(first)).toBe(2);
  });
});
