import { Random } from './random';
import { testSeed } from './seed';
import { CRASH_CODE, SimulatedDisk } from './simulated-disk';

const sectors = (...values) =>
  Uint8Array.from({ length: values.length * 512 }, (_, at) => values[at >> 9]);
const causedBy = (code) =>
  expect.objectContaining({ code: 'IO', cause: expect.objectContaining({ code }) });

/** One digit a sector, or ? for a sector that mixes two versions. */
function picture(disk) {
  const bytes = disk.toBytes();
  return Array.from({ length: Math.ceil(bytes.length / 512) }, (_, index) => {
    const sector = bytes.subarray(index * 512, index * 512 + 512);
    return sector.every((byte) => byte === sector[0]) ? sector[0] : '?';
  }).join('');
}

/** Every different picture that `run` leaves on a disk that began as two sectors of ones. */
function outcomes(run, seeds = 500) {
  const seen = new Set();
  for (let seed = 0; seed < seeds; seed++) {
    const disk = new SimulatedDisk(seed, sectors(1, 1));
    run(disk, disk.open());
    seen.add(picture(disk));
  }
  return [...seen].sort().join(' ');
}

test(`short transfers and syncs leave the same bytes as an array (seed ${testSeed})`, () => {
  const random = new Random(testSeed);
  const disk = new SimulatedDisk(testSeed);
  disk.shortTransfers = true;
  let device = disk.open();
  const model = Buffer.alloc(8000);
  let size = 0;
  for (let step = 0; step < 1000; step++) {
    const offset = random.below(5000);
    const bytes = random.bytes(random.between(1, 2000));
    if (random.chance(0.2)) {
      device.truncate((size = offset));
      model.fill(0, size);
    } else {
      device.write(bytes, offset);
      model.set(bytes, offset);
      size = Math.max(size, offset + bytes.length);
    }
    if (random.chance(0.2)) {
      device.sync();
      disk.powerCut();
      device = disk.open();
    }
    const from = random.below(size + 1);
    const got = Buffer.alloc(8000, 9);
    expect(got.subarray(0, device.read(got, from)).equals(model.subarray(from, size))).toBe(true);
  }
  expect(disk.counts.write).toBeGreaterThan(1100);
});

test('after a power cut each sector is any one of its versions', () => {
  const seen = outcomes((disk, device) => {
    device.write(sectors(2, 2), 0);
    device.write(sectors(3, 3), 0);
    disk.powerCut();
  }, 2000);
  expect(seen).toBe('11 12 13 21 22 23 31 32 33');
});

test('growth and truncation survive or not, apart from the data', () => {
  expect(outcomes((disk, device) => [device.write(sectors(2), 1024), disk.powerCut()])).toBe(
    '11 110 112',
  );
  expect(outcomes((disk, device) => [device.truncate(512), disk.powerCut()])).toBe('1 10 11');
});

test.each([
  ['all', '23'],
  ['none', '11'],
  ['all-but-one-write', '13 21'],
  ['last-write', '13'],
])('a power cut that keeps %s', (survival, expected) => {
  const seen = outcomes((disk, device) => {
    device.write(sectors(2), 0);
    device.write(sectors(3), 512);
    disk.powerCut(survival);
  }, 30);
  expect(seen).toBe(expected);
});

test('a crash cuts its call short and ends the old devices, but the cache survives', () => {
  const seen = outcomes((disk, device) => {
    const other = disk.open();
    disk.crashAt(2);
    device.write(sectors(2), 0);
    expect(() => device.write(sectors(3, 3), 0)).toThrow(causedBy(CRASH_CODE));
    expect(() => other.size()).toThrow(causedBy(CRASH_CODE));
    expect([disk.crashes, disk.open().size()]).toEqual([1, 1024]);
  }, 30);
  expect(seen).toBe('21 31 33');
});

test.each([
  ['read', (device) => device.read(sectors(0), 0)],
  ['write', (device) => device.write(sectors(2), 0)],
  ['sync', (device) => device.sync()],
  ['truncate', (device) => device.truncate(1024)],
])('the second %s fails, once', (kind, call) => {
  const disk = new SimulatedDisk(1, sectors(1));
  const device = disk.open();
  disk.failAt(2, kind);
  call(device);
  device.size();
  expect(() => call(device)).toThrow(causedBy('EIO'));
  call(device);
  expect([disk.counts[kind], disk.counts.calls, disk.armedFaults]).toEqual([3, 4, 0]);
});

describe('after a failed sync, and then a good one', () => {
  const afterFailure = (then) =>
    outcomes((disk, device) => {
      device.write(sectors(2, 2), 0);
      disk.failAt(1, 'sync');
      expect(() => device.sync()).toThrow(causedBy('EIO'));
      device.sync();
      then(disk, device);
    }, 100);

  test('the cache still shows the write', () => expect(afterFailure(() => {})).toBe('22'));

  test('an eviction or a power cut shows what was lost', () => {
    expect(afterFailure((disk) => disk.evict())).toBe('11 12 21 22');
    expect(afterFailure((disk) => disk.powerCut('all'))).toBe('11 12 21 22');
  });

  test('only rewriting saves a sector', () => {
    const rewrite = (disk, device) => [device.write(sectors(2), 0), disk.evict(), device.sync()];
    expect(afterFailure(rewrite)).toBe('21 22');
    expect(afterFailure((disk, device) => [rewrite(disk, device), disk.powerCut()])).toBe('21 22');
  });
});

test('a full disk takes part of a write, until space returns', () => {
  const disk = new SimulatedDisk(1);
  const device = disk.open();
  disk.capacityBytes = 512;
  expect(() => device.write(sectors(1, 2), 0)).toThrow(causedBy('ENOSPC'));
  expect(picture(disk)).toBe('1');
  disk.capacityBytes = Infinity;
  device.write(sectors(1, 2), 0);
  expect([picture(disk), disk.counts.bytesWritten]).toEqual(['12', 1536]);
});

test('a held sync covers only earlier writes, once released', async () => {
  const disk = new SimulatedDisk(1, sectors(1, 1));
  const device = disk.open();
  disk.holdSyncs = true;
  device.write(sectors(2), 0);
  const synced = device.syncAsync();
  device.write(sectors(3), 512);
  await new Promise(setImmediate);
  const early = disk.clone();
  disk.releaseSyncs();
  await synced;
  const interrupted = device.syncAsync();
  for (const each of [early, disk]) each.powerCut('none');
  await expect(interrupted).rejects.toEqual(causedBy(CRASH_CODE));
  expect([picture(early), picture(disk)]).toEqual(['11', '21']);
});

test('a flipped bit lasts, far into the file, and spares a clone', () => {
  const disk = new SimulatedDisk(1);
  disk.open().write(Uint8Array.of(1, 1), 2 ** 40 - 1);
  disk.open().sync();
  const clone = disk.clone();
  disk.flipBit(2 ** 40, 2);
  disk.powerCut();
  const got = [disk, clone].map((each) => {
    const bytes = new Uint8Array(2);
    each.open().read(bytes, 2 ** 40 - 1);
    return [...bytes];
  });
  expect(got).toEqual([
    [1, 5],
    [1, 1],
  ]);
});

test('a read-only device cannot write', () => {
  const device = new SimulatedDisk(1).open({ readOnly: true });
  expect(() => device.write(sectors(1), 0)).toThrow(causedBy('EBADF'));
});
