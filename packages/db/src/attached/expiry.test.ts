import { ManualClock, SimulatedDisk, testSeed } from '@treering/testkit';
import { openOn } from '../open';
import { codecs, open } from '../public';

const code = (code) => expect.objectContaining({ code });
const storedCount = (db) => db.stats().collections[0].entries;

function start(count = 0, options = {}) {
  const [clock, disk] = [new ManualClock(), new SimulatedDisk(testSeed)];
  const reopen = (options) => openOn({ device: disk.open() }, options, clock.host);
  const db = reopen();
  const map = db.tree('sessions', { ttlMs: 100, ...options });
  map.load(Array.from({ length: count }, (_, n) => [n, { n }]));
  return { clock, disk, db, map, reopen };
}

it('ends an entry at its deadline, not before', () => {
  const { clock, map } = start(1);
  expect(map.expiresAt(0)).toEqual(new Date(clock.timeMs + 100));
  const seen = [99, 1].map((ms) => ((clock.timeMs += ms), map.has(0)));
  expect([...seen, map.touch(0), map.replace(0, { n: 0 }, 1)]).toEqual([true, false, false, false]);
});

it('shows an expiry in a diff when it is swept', () => {
  const { clock, db, map } = start(1);
  using before = db.snapshot();
  clock.timeMs += 100;
  const changes = () => db.read((now) => [...map.diff(before, now)]);
  expect([changes(), db.sweep(), changes()]).toEqual([
    [],
    1,
    [{ key: 0, before: { n: 0 }, after: undefined }],
  ]);
});

it('shows a scan the edits of its transaction, beside an expired entry', () => {
  const { db, map } = start(0, { value: codecs.string });
  const seen = db.write((tx) => {
    const texts = map
      .in(tx)
      .set(0, 'gone', { expiresAt: new Date(0) })
      .set(1, 'a')
      .set(2, 'b');
    return Array.from(texts.entries(), ([, text]) => texts.set(2, 'c') && text);
  });
  expect(seen).toEqual(['a', 'c']);
});

it('gives a stream the lifetime of its collection', async () => {
  const { clock, map } = start(0, { value: codecs.bytes });
  await map.setStream('a', [new Uint8Array(10_000)]);
  clock.timeMs += 100;
  expect(map.getStream('a')).toBeUndefined();
});

it.each([
  { ttlMs: 0 },
  { ttlMs: NaN },
  { ttl: 5 },
  { expiresAt: 5 },
  { expiresAt: new Date(NaN) },
  { ttlMs: 1, expiresAt: new Date() },
])('refuses %j', (options) =>
  expect(() => start().map.set(1, 1, options)).toThrow(code('INVALID')),
);

it('stores under the given key, though a getter in the options reads another', () => {
  const { map } = start(1);
  const options = {
    get ttlMs() {
      return map.get(0).n + 5;
    },
  };
  map.set(1, 'set', options).put(2, 'put', options);
  expect([...map.values()]).toEqual([{ n: 0 }, 'set', 'put']);
});

it('refuses a deadline where none was declared', () => {
  const map = open().tree('plain').set(1, 1);
  expect(() => map.set(1, 2, { ttlMs: 5 })).toThrow(code('INVALID'));
  expect(() => map.touch(1)).toThrow(code('INVALID'));
  expect([map.get(1), map.expiresAt(1)]).toEqual([1, undefined]);
});

it('sweeps by itself in steps, also where nobody opens the collection', async () => {
  const { clock, db, reopen } = start(1200);
  db.close();
  const later = reopen();
  clock.timeMs += 100;
  const counts = [];
  for (let step = 0; step < 3; step++) counts.push((await clock.fireTimers(), storedCount(later)));
  later.close();
  await clock.fireTimers();
  expect([counts, clock.timers.size]).toEqual([[700, 200, 0], 0]);
});

it('sweeps after an open transaction, not inside it', async () => {
  const { clock, db } = start(5);
  const tx = db.begin();
  clock.timeMs += 100;
  await clock.fireTimers();
  tx.rollback();
  await db.writeAsync(() => {});
  expect(storedCount(db)).toBe(0);
});

it('runs no timer where nothing can expire', async () => {
  const { clock, db } = start();
  db.drop('sessions');
  db.tree('users', { indexes: { n: { on: 'n' } } }).set(1, { n: 1 });
  await clock.fireTimers();
  expect(clock.timers.size).toBe(0);
});

it('reads no more to sweep or to page where more is stored', () => {
  const reads = [2000, 40_000].map((count) => {
    const { clock, db, disk, map } = start(count, { ttlMs: Infinity });
    db.write((tx) =>
      [...map.keys({ limit: 100 })].forEach((n) => map.in(tx).touch(n, { ttlMs: 1 })),
    );
    clock.timeMs++;
    db.clearCache();
    const before = disk.counts.read;
    expect([map.size, map.first()[0], db.sweep()]).toEqual([count - 100, 100, 100]);
    return disk.counts.read - before;
  });
  expect(reads[1]).toBeLessThanOrEqual(reads[0] + 3);
});

describe('update', () => {
  it('takes neither a promise nor a write, and loses nothing by a throw', () => {
    const db = open();
    const map = db.hashMap('counters');
    expect([1, 2].map(() => map.update('a', (n = 0) => n + 1))).toEqual([1, 2]);
    expect(() => map.update('a', async () => 5)).toThrow(code('INVALID'));
    db.write((tx) =>
      expect(() => map.in(tx).update('a', () => map.in(tx).delete('a'))).toThrow(code('INVALID')),
    );
    expect(() => map.getMany('a')).toThrow(code('INVALID'));
    expect(map.getMany(new Set(['b', 'a']))).toEqual([undefined, 2]);
  });
});
