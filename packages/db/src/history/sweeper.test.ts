import { ManualClock, PeerHub, SimulatedDisk, testSeed } from '@treering/testkit';
import { openOn } from '../open';
import { gate } from './history.fixture';

const storedCounts = (db) => db.stats().collections.map(({ entries }) => entries);

function start() {
  const [clock, disk, hub] = [new ManualClock(), new SimulatedDisk(testSeed), new PeerHub()];
  const warnings = [];
  const host = { ...clock.host, warn: (message) => warnings.push(message) };
  const open = (options) => openOn({ device: disk.open(), peers: hub.connect() }, options, host);
  const expire = () => ((clock.timeMs += 100), clock.fireTimers());
  return { clock, disk, host, warnings, open, expire };
}

describe.each([true, false])('with log: %s', (log) => {
  it('sweeps the others while one collection fails, and that one once it can', async () => {
    const { warnings, open, expire } = start();
    const db = open({ log });
    let isFailing = false;
    const key = (n) => {
      if (isFailing && n === 1) throw new Error('not now');
      return n;
    };
    const maps = [db.tree('a', { ttlMs: 1, indexes: { n: { key } } }), db.tree('b', { ttlMs: 1 })];
    const fill = () => maps.forEach((map) => [0, 1, 2].forEach((n) => map.set(n, n)));
    fill();
    isFailing = true;
    await expire();
    await expire();
    expect(storedCounts(db)).toEqual([3, 0]);
    expect(warnings).toEqual([expect.stringMatching(/"a".*not now/)]);

    maps[1].set(0, 0, { expiresAt: new Date(0) });
    expect(() => db.sweep()).toThrow('not now');
    expect(storedCounts(db)).toEqual([3, 0]);

    isFailing = false;
    await expire();
    expect([storedCounts(db), db.check().problems]).toEqual([[0, 0], []]);
  });

  it.each([
    ['renamed', async (db) => db.rename('old', 'new')],
    [
      'restored',
      async (db, clock) => {
        db.tag('before');
        db.drop('old');
        await clock.fireTimers();
        db.restore('before');
      },
    ],
    [
      'made by a slow transaction',
      async (db, clock) => {
        const tx = db.begin();
        tx.drop('old');
        tx.tree('new', { ttlMs: 100 }).set(1, 1);
        await clock.fireTimers();
        tx.commit();
      },
    ],
  ])('sweeps a collection that was %s, and is not used again', async (_, change) => {
    const { clock, open, expire } = start();
    const db = open({ log });
    db.tree('old', { ttlMs: 100 }).set(1, 1);
    await clock.fireTimers();
    await change(db, clock);
    expect(storedCounts(db)).toEqual([1]);
    await expire();
    expect(storedCounts(db)).toEqual([0]);
  });
});

it('goes on after a read that fails once, wherever that falls', async () => {
  let failures = 0;
  for (let k = 1; ; k++) {
    const { disk, warnings, open, expire } = start();
    const first = open();
    first.tree('t', { ttlMs: 100 }).set(1, 1);
    first.close();
    const db = open({ writers: 'many', cacheBytes: 0 });
    disk.failAt(k, 'read');
    await expire();
    if (disk.armedFaults > 0) break;
    failures++;
    await expire();
    expect([storedCounts(db), warnings.length]).toEqual([[0], 1]);
  }
  expect(failures).toBeGreaterThan(2);
});

it('is no part of the writeAsync callback that woke it', async () => {
  const { clock, host, open } = start();
  // As a real timer does, it runs in the async context in which it was set.
  host.every = (ms, tick) => {
    const enter = host.asyncContext().capture();
    return clock.host.every(ms, () => enter(tick));
  };
  const [db, other] = [open({ writers: 'many' }), open({ writers: 'many' })];
  other.tree('sessions', { ttlMs: 100 }).set(1, 1);
  other.close();
  clock.timeMs += 100;
  const { opened, open: finish } = gate();
  const slow = db.writeAsync(async (tx) => {
    tx.tree('sessions').set(2, 2);
    await opened;
    return 'committed';
  });
  const outcome = slow.catch((error) => error);
  for (let tick = 0; tick < 250; tick++) await clock.fireTimers();
  finish();
  expect(await outcome).toBe('committed');
  await db.writeAsync(() => {});
  expect([storedCounts(db), [...db.tree('sessions').keys()]]).toEqual([[1], [2]]);
});
