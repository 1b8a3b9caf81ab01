import { codecs } from '@treering/core';
import { type Database, open, openOn, scopeOf } from '@treering/db';
import { MemoryDevice } from '@treering/store';
import { NO_PEERS } from '@treering/store/records';
import { PeerHub, Random, SimulatedDisk, tempPath, testSeed } from '@treering/testkit';
import { Forgery } from '@treering/testkit/forgery';
import { openImage, outcomeOf, sampleImage } from './sample.fixture';

const CLEAN = { ok: true, problems: [], truncated: false };

function churn(db: Database, random: Random, edits = 30): void {
  db.write((tx) => {
    const tree = tx.tree('tree');
    for (let edit = 0; edit < edits; edit++) {
      if (random.chance(0.3)) tree.delete(random.below(300));
      else tree.set(random.below(300), 'x'.repeat(random.chance(0.05) ? 1500 : random.below(30)));
    }
  });
}

describe(`a sound database (seed ${testSeed})`, () => {
  it('passes when it is new, and is refused when it is closed', () => {
    const db = open();
    expect(db.check()).toEqual(CLEAN);
    db.close();
    expect(outcomeOf(() => db.check())).toMatchObject({ code: 'CLOSED' });
  });

  it.each(['full', 'relaxed'] as const)('passes after each of many %s commits', (durability) => {
    const random = new Random(testSeed);
    const file = { device: new SimulatedDisk(testSeed).open(), peers: NO_PEERS };
    const db = openOn(file, { pageBytes: 512, keepRevisions: 3, durability });
    const snapshots = [];
    for (let round = 0; round < 25; round++) {
      churn(db, random);
      if (random.chance(0.2)) snapshots.push(db.snapshot());
      if (random.chance(0.15)) snapshots.shift()?.close();
      if (random.chance(0.2)) db.tag(`tag ${round}`);
      if (random.chance(0.5)) db.untag(`tag ${round - random.below(8)}`);
      if (random.chance(0.05)) db.drop('tree');
      expect(db.check()).toEqual(CLEAN);
    }
    for (const snapshot of snapshots) snapshot.close();
  });

  it('passes with a transaction open, and after its pages are given back', () => {
    const random = new Random(testSeed);
    const db = open({ pageBytes: 512, cacheBytes: 0 });
    for (let round = 0; round < 6; round++) {
      churn(db, random);
      const tx = db.begin();
      for (let key = 0; key < 100; key++) tx.tree('tree').set(key, 'y'.repeat(key * 8));
      expect(db.check()).toEqual(CLEAN);
      tx.rollback();
    }
    churn(db, random);
    expect(db.check()).toEqual(CLEAN);
  });

  it('passes with a catalog of many nodes, and a header too large for its leaf', () => {
    const db = open({ pageBytes: 512, keepRevisions: 2 });
    db.write((tx) => {
      for (let id = 0; id < 100; id++) tx.tree(`tree ${id}`).set(id, id);
      for (let id = 0; id < 30; id++) tx.tree('shapes').set(id, { [`property number ${id}`]: id });
    });
    for (let id = 0; id < 3; id++) db.tree('shapes2').set(id, id);
    expect(db.check()).toEqual(CLEAN);
  });

  it('passes on a read-only handle beside the writer of a real file', () => {
    const path = tempPath();
    const db = open(path);
    churn(db, new Random(testSeed));
    const reader = open(path, { readOnly: true });
    expect(reader.check()).toEqual(CLEAN);
    reader.close();
    db.close();
  });
});

describe('beside a writer that commits before each read', () => {
  function race(canPin: boolean) {
    const [disk, hub, random] = [new SimulatedDisk(testSeed), new PeerHub(), new Random(testSeed)];
    const db = openOn(
      { device: disk.open(), peers: hub.connect() },
      { pageBytes: 512, keepRevisions: 2 },
    );
    for (let round = 0; round < 6; round++) churn(db, random);
    const peers = hub.connect();
    if (!canPin) peers.publish = () => false;
    const reader = openOn({ device: disk.open({ readOnly: true }), peers }, { readOnly: true });
    const interfere = (call: string) => {
      disk.onCall = undefined;
      if (call === 'read') churn(db, random, 5);
      disk.onCall = interfere;
    };
    disk.onCall = interfere;
    return reader;
  }

  it('sees one whole revision with its history', () => {
    expect(race(true).check()).toEqual(CLEAN);
  });

  it('is EXPIRED, and does not cry damage, where it cannot pin', () => {
    expect(outcomeOf(() => race(false).check())).toMatchObject({ code: 'EXPIRED' });
  });
});

describe('the device', () => {
  const image = sampleImage({ pageBytes: 512 }, 200);
  const file = new Forgery(image);
  const leaf = file.first({ collection: 'users', level: 0 });

  it('is read, and not the cache, which stays as it was', () => {
    const disk = new SimulatedDisk(testSeed, image);
    const db = openOn({ device: disk.open(), peers: NO_PEERS });
    const entries = [...db.tree('users')];
    const { cache } = db.stats();
    disk.flipBit(leaf.address.offset + 40);
    expect(db.check().problems).toMatchObject([{ collection: 'users', page: leaf.pages[0] }]);
    disk.onCall = () => expect(scopeOf(db).store.nodes.cache.usedBytes).toBe(cache.bytes);
    expect([...db.tree('users')]).toEqual(entries);
  });

  it('is read once for each record, however many revisions share it', () => {
    const disk = new SimulatedDisk(testSeed, image);
    const db = openOn({ device: disk.open(), peers: NO_PEERS });
    const offsets: number[] = [];
    disk.onCall = (call, offset) => call === 'read' && offsets.push(offset);
    expect(db.check()).toEqual(CLEAN);
    for (const { address, role } of file.records) {
      const reads = offsets.filter((offset) => offset === address.offset).length;
      expect([role, reads]).toEqual([role, role === 'freeList' ? 2 : 1]);
    }
  });

  it('may fail at a sector, which is a problem like any other', () => {
    const disk = new SimulatedDisk(testSeed, image);
    const db = openOn({ device: disk.open(), peers: NO_PEERS });
    disk.onCall = (call, offset) => offset === leaf.address.offset && disk.failAt(1, call);
    expect(db.check().problems).toMatchObject([{ kind: 'io', page: leaf.pages[0] }]);
    expect(scopeOf(db).store.pins.isEmpty).toBe(true);
  });

  it('may have been cut short since it was opened', () => {
    const device = new MemoryDevice(image);
    const db = openOn({ device, peers: NO_PEERS });
    device.truncate(image.length - 512);
    expect(db.check().problems[0]).toMatchObject({ kind: 'header', page: image.length / 512 - 1 });
  });

  it('may have gone back to older headers', () => {
    const device = new MemoryDevice(image);
    const db = openOn({ device, peers: NO_PEERS });
    db.tree('users').set('a', 1);
    device.write(image.subarray(0, 8192), 0);
    expect(db.check().problems).toMatchObject([{ kind: 'header' }]);
  });
});

describe('a custom order', () => {
  const ordered = (compare: (a: number, b: number) => number) => ({
    key: { ...codecs.uint32, id: 'ordered', compare },
  });
  const [ascending, descending] = [ordered((a, b) => a - b), ordered((a, b) => b - a)];
  const db = open({ pageBytes: 512 });
  db.write((tx) => {
    for (let key = 0; key < 200; key++) tx.tree('tree', descending).set(key, key);
  });
  const image = db.toBytes();

  it('is audited once a handle has supplied the comparator', () => {
    expect(db.check()).toEqual(CLEAN);
    const file = new Forgery(image);
    const leaf = file.first({ collection: 'tree', level: 0 });
    file.editNode(leaf, ({ entries }) => entries.reverse());
    const forged = openImage(file.toBytes());
    expect(forged.check()).toEqual(CLEAN);
    forged.tree('tree', descending).has(0);
    expect(forged.check().problems).toMatchObject([{ kind: 'order', page: leaf.pages[0] }]);
  });

  it('is not judged by the comparator of a collection that had the name before', () => {
    const other = openImage(image);
    other.tree('up', ascending).set(1, 1);
    other.drop('up');
    other.rename('tree', 'up');
    expect(other.check()).toEqual(CLEAN);
  });

  it('reports a comparator that throws', () => {
    const other = openImage(image);
    const refuse = () => {
      throw new RangeError('no');
    };
    expect(other.tree('tree', ordered(refuse)).size).toBe(200);
    expect(other.check().problems[0].message).toMatch(/cannot be compared: RangeError: no/);
  });
});
