import { codecs, openOn } from '@treering/db';
import { CRASH_CODE, PeerHub, Random, SimulatedDisk, SURVIVALS, testSeed } from '@treering/testkit';
import { SLOT_OFFSETS } from '../pages/geometry';
import {
  atEveryCall,
  openDisk,
  stamp,
  stamped,
  stampOf,
  survives,
  withCode,
} from './stamps.fixture';

const KEY = new Random(7).bytes(32);
const same = (a: Uint8Array, b: Uint8Array) => Buffer.compare(a, b) === 0;

/** `image` once for each data page that differs in `other`, with that one page taken from there. */
function withOnePageOf(image: Uint8Array, other: Uint8Array): SimulatedDisk[] {
  const disks: SimulatedDisk[] = [];
  for (let at = 8192; at < Math.min(image.length, other.length); at += 512) {
    const page = other.subarray(at, at + 512);
    if (same(page, image.subarray(at, at + 512))) continue;
    const mixed = image.slice();
    mixed.set(page, at);
    disks.push(new SimulatedDisk(testSeed, mixed));
  }
  expect(disks.length).toBeGreaterThan(5);
  return disks;
}

/** Stamp 6 has its header on the disk, but not all of its pages. */
function withLostCommit(): SimulatedDisk {
  const { disk, db } = stamped(5);
  const before = disk.toBytes();
  stamp(db, 6);
  return withOnePageOf(disk.toBytes(), before)[0];
}

describe.each([
  ['plain', {}],
  ['encrypted', { key: KEY }],
])('a header that reached a %s file without one of its pages', (_, options) => {
  it('is rejected, though the page holds an older, valid record', () => {
    const { disk, db } = stamped(5, options);
    const before = disk.toBytes();
    stamp(db, 6);
    for (const mixed of withOnePageOf(disk.toBytes(), before)) {
      const recovered = openDisk(mixed, options);
      expect(recovered.recovery).toMatchObject({ revision: 5, lostRevision: 6 });
      expect(stampOf(recovered)).toBe(5);
    }
  });

  it('is rejected, though a lost commit left a record of the same place and birth', () => {
    const { disk } = stamped(5, options);
    const [lost, real] = [6, 7].map((n) => {
      const copy = disk.clone();
      stamp(openDisk(copy, options), n);
      return copy.toBytes();
    });
    for (const mixed of withOnePageOf(real, lost))
      expect(stampOf(openDisk(mixed, options))).toBe(5);
  });
});

describe.each([512, 16384])('torn headers, with pages of %i bytes', (pageBytes) => {
  const tear = (disk: SimulatedDisk, slot: number) =>
    disk.open().write(new Uint8Array(300).fill(0xa5), SLOT_OFFSETS[slot] + 20);

  it('fall back to the other slot, and say so', () => {
    const found = [0, 1].map((slot) => {
      const { disk } = stamped(4, { pageBytes });
      tear(disk, slot);
      const db = openDisk(disk, { pageBytes: 4096 });
      expect(db.recovery?.damagedHeader).toBe(true);
      return stampOf(db);
    });
    expect(found.sort()).toEqual([3, 4]);
  });

  it.each([0, 1])('lose nothing after a clean close (slot %i)', (slot) => {
    const { disk, db } = stamped(4, { pageBytes });
    db.close();
    tear(disk, slot);
    expect(stampOf(openDisk(disk))).toBe(4);
  });

  it('are an error when both are, and the file is left as it was', () => {
    const { disk } = stamped(4, { pageBytes });
    for (const slot of [0, 1]) tear(disk, slot);
    const before = disk.toBytes();
    expect(() => openDisk(disk)).toThrow(withCode('CORRUPT'));
    expect(same(disk.toBytes(), before)).toBe(true);
  });
});

it('reports damage after a clean close, and does not step back', () => {
  const { disk, db } = stamped(5);
  const before = disk.toBytes();
  stamp(db, 6);
  db.close();
  for (const mixed of withOnePageOf(disk.toBytes(), before)) {
    const damaged = openDisk(mixed);
    expect([damaged.revision, damaged.recovery]).toEqual([6, undefined]);
    expect(damaged.check().ok).toBe(false);
  }
});

describe('a crash at any call', () => {
  /** Opens, commits stamp 9 and closes. Every way in which the power cut can end is tried. */
  function crashEverywhere(base: SimulatedDisk, oldStamps: number[]): number {
    return atEveryCall(base, { code: CRASH_CODE }, (disk) => {
      let allowed = [...oldStamps, 9];
      survives(() => {
        const db = openDisk(disk);
        allowed = [db.revision, 9];
        stamp(db, 9);
        allowed = [9];
        db.close();
      });
      disk.disarm();
      const results = disk.unsyncedChanges === 0 ? (['all'] as const) : SURVIVALS;
      for (const survival of results) {
        const copy = disk.clone();
        copy.powerCut(survival);
        expect(allowed).toContain(stampOf(openDisk(copy)));
      }
    });
  }

  it('of creating and growing the file leaves an empty database or the first commit', () => {
    expect(crashEverywhere(new SimulatedDisk(testSeed), [0])).toBeGreaterThan(10);
  });

  it('of a recovery that rejects a commit, or of the commit after it, loses nothing more', () => {
    expect(crashEverywhere(withLostCommit(), [5])).toBeGreaterThan(20);
  });

  it('of a recovery after a kill keeps whatever that recovery has shown', () => {
    const { disk, db } = stamped(2, { durability: 'relaxed' });
    db.flush();
    for (const n of [3, 4]) stamp(db, n);
    disk.killProcess();
    expect(crashEverywhere(disk, [2, 3, 4])).toBeGreaterThan(20);
  });
});

it('writes again what a failed sync left only in the cache', () => {
  for (let seed = testSeed; seed < testSeed + 20; seed++) {
    const { disk, db } = stamped(3, {}, seed);
    disk.failAt(1, 'sync');
    expect(() => stamp(db, 4)).toThrow(withCode('IO'));
    db.close();
    expect(stampOf(openDisk(disk))).toBe(4);
    disk.powerCut('none');
    expect([seed, stampOf(openDisk(disk))]).toEqual([seed, 4]);
  }
});

it('completes a creation whose sync failed', () => {
  for (let seed = testSeed; seed < testSeed + 20; seed++) {
    const disk = new SimulatedDisk(seed);
    disk.failAt(1, 'sync');
    expect(() => openDisk(disk)).toThrow(withCode('IO'));
    const db = openDisk(disk);
    disk.evict();
    stamp(db, 1);
    expect(stampOf(db)).toBe(1);
  }
});

describe('a rejected commit, whose number will recur', () => {
  it('is erased for good before the writer goes on', () => {
    const disk = withLostCommit();
    expect(openDisk(disk).recovery?.lostRevision).toBe(6);
    disk.powerCut('none');
    const { recovery } = openDisk(disk, { readOnly: true });
    expect(recovery).toMatchObject({ revision: 5, lostRevision: undefined });
  });

  it('is passed over by a reader, which writes nothing and then sees its successor', () => {
    const [disk, hub] = [withLostCommit(), new PeerHub()];
    const reader = openOn({ device: disk.open(), peers: hub.connect() }, { readOnly: true });
    expect([stampOf(reader), stampOf(reader), disk.counts.write]).toEqual([5, 5, 0]);
    stamp(openOn({ device: disk.open(), peers: hub.connect() }), 8);
    expect([reader.revision, stampOf(reader)]).toEqual([6, 8]);
  });

  it('leaves neither nodes nor object shapes in the cache of a reader that had seen it', () => {
    const [disk, hub] = [new SimulatedDisk(testSeed), new PeerHub()];
    const connect = (readOnly = false) =>
      openOn({ device: disk.open(), peers: hub.connect() }, { readOnly });
    const first = connect();
    first.tree('things').set(0, 0);
    const things = connect(true).tree('things');
    const before = disk.toBytes();
    first.tree('things').set(1, { lost: 1 });
    expect(things.get(1)).toEqual({ lost: 1 });
    first.close();
    // As if its sync had failed, and the system had then dropped the pages.
    disk.open().write(before, 0);
    connect().tree('things').set(1, { kept: 2 });
    expect(things.get(1)).toEqual({ kept: 2 });
  });
});

it('reads what the unsynced commits wrote, whatever the size of the file', () => {
  const [small, large] = [5_000, 50_000].map((size) => {
    const disk = new SimulatedDisk(testSeed);
    const db = openDisk(disk, { pageBytes: 4096, durability: 'relaxed' });
    const tree = db.tree('t', { key: codecs.uint32, value: codecs.string });
    db.write((tx) => {
      const inside = tree.in(tx);
      for (let key = 0; key < size; key++) inside.set(key, 'x'.repeat(100));
    });
    db.flush();
    for (let n = 0; n < 5; n++) tree.set((n * size) / 5, 'changed');
    disk.killProcess();
    const before = disk.counts.read;
    expect(openDisk(disk).revision).toBe(db.revision);
    return { reads: disk.counts.read - before, pages: disk.sizeBytes / 4096 };
  });
  expect(large.pages).toBeGreaterThan(small.pages * 8);
  // Each changed path is one node longer, and is read once to verify it and once to rewrite it.
  expect(large.reads).toBeLessThanOrEqual(small.reads + 2 * 5);
  expect(large.reads).toBeLessThan(50);
});

it('erases a lost commit beside a clean header, though the sync of an earlier try failed', () => {
  const { disk, db } = stamped(5);
  db.close();
  const before = disk.toBytes();
  stamp(openDisk(disk), 6);
  const lost = withOnePageOf(disk.toBytes(), before)[0];

  const syncs = atEveryCall(lost, { kind: 'sync', code: 'EIO' }, (copy) => {
    survives(() => openDisk(copy));
    copy.disarm();
    const writer = openDisk(copy);
    const reader = openDisk(copy, { readOnly: true });
    // Whatever only the system's cache held is gone, and the reader follows what the slots say now.
    copy.evict();
    expect([reader.revision, stampOf(reader), stampOf(writer)]).toEqual([5, 5, 5]);
  });
  expect(syncs).toBe(2);
});

it('clears the old bytes that a power cut left in the padding of a whole record', () => {
  const disk = new SimulatedDisk(testSeed);
  const tree = openOn({ device: disk.open() }, { pageBytes: 4096 }).tree('t');
  tree.set('key', 'the only value');
  const image = Buffer.from(disk.toBytes());
  const pageEnd = Math.ceil(image.indexOf('the only value') / 4096) * 4096;
  const torn = new SimulatedDisk(testSeed, image.fill(0xee, pageEnd - 512, pageEnd));
  expect(openOn({ device: torn.open() }, {}).tree('t').get('key')).toBe('the only value');
  expect(torn.toBytes().subarray(pageEnd - 512, pageEnd)).toEqual(new Uint8Array(512));
});
