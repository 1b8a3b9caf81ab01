import { TreeringError, writeUint32 } from '@treering/core';
import type { Database } from '@treering/db';
import { zlib } from '@treering/store';
import { SLOT_OFFSETS } from '@treering/store/records';
import { Random, testSeed } from '@treering/testkit';
import { Forgery, type Role } from './forgery.fixture';
import { contentsWithHistory, openImage, outcomeOf, sampleImage, userName } from './sample.fixture';

const RUNS = Number(process.env.TREERING_FUZZ_RUNS ?? 12);
const PAGE_BYTES = 512;
const MOST_ALLOCATED_BYTES = 64 * 2 ** 20;

const small = sampleImage({ pageBytes: PAGE_BYTES }, 80);
const chunked = sampleImage({ pageBytes: PAGE_BYTES }, 20, 270_000);

function mutate(original: Uint8Array, random: Random): Uint8Array {
  let bytes = original.slice();
  do {
    // Headers and counts come first, and steer the rest.
    const at = random.below(random.chance(0.3) ? Math.min(bytes.length, 24) : bytes.length);
    const from = random.below(bytes.length);
    random.pick([
      () => (bytes[at] ^= 1 << random.below(8)),
      () => (bytes[at] ^= 1 << random.below(8)),
      () => (bytes[at] += random.pick([-1, 1])),
      () => (bytes[at] += random.pick([-1, 1])),
      () => (bytes[at] = random.pick([0, 1, 0x7f, 0x80, 0xff, random.below(256)])),
      () => bytes.fill(random.pick([0, 0xff]), at, at + random.between(2, 8)),
      () => bytes.copyWithin(at, from, from + random.between(1, 24)),
      () => (bytes = bytes.slice(0, Math.max(at, 1))),
    ])();
  } while (random.chance(0.3));
  return bytes;
}

/** Any step may be refused with a typed error. Returns the errors. */
function exercise(db: Database): TreeringError[] {
  const steps: (() => unknown)[] = [
    () => contentsWithHistory(db),
    () => db.stats(),
    () => {
      const users = db.tree('users');
      return [users.get(userName(9)), users.at(40), users.rank(userName(70)), users.last()];
    },
    () => [...db.tree('users').entries({ reverse: true, prefix: 'user/001' })],
    () =>
      db.write((tx) => {
        for (let id = 0; id < 30; id++) tx.tree('users').set(`${userName(id * 3)}+`, { id });
      }),
    () => db.tree('users').deleteRange({ gte: userName(20), lt: userName(60) }),
    () =>
      db.write((tx) => {
        for (let id = 0; id < 50; id++) tx.hashMap('hashed').delete(id);
        for (let id = 100; id < 140; id++) tx.hashMap('hashed').set(id, id);
      }),
    () => [db.table('cities').delete('city\u00003'), db.table('cities').add('city', 1)],
    () => [db.deque('jobs').push(1), db.deque('jobs').shift()],
    () => db.restore('first'),
    () => db.untag('first'),
    () => db.drop('blobs'),
    () => db.tree('fresh').set(1, 'x'.repeat(2000)),
    () => db.drop('users'),
    () => db.toBytes(),
  ];
  return steps.map(outcomeOf).filter((outcome) => outcome instanceof TreeringError);
}

/** Says whether the damage was noticed. */
function survive(bytes: Uint8Array): boolean {
  const db = outcomeOf(() => openImage(bytes));
  if (db instanceof TreeringError) return true;
  const { ok } = db.check();
  const errors = exercise(db);
  const after = db.check();
  // What the check passes may be other data than the sample's, but it must be a sound database.
  if (ok) {
    expect(errors.filter(({ code }) => code === 'CORRUPT')).toEqual([]);
    expect(after.problems).toEqual([]);
  }
  outcomeOf(() => db.close());
  return !ok;
}

function fuzz(runs: number, damage: (random: Random) => Uint8Array, judge = survive): void {
  let noticed = 0;
  const failures = new Map<string, string>();
  for (let run = 0; run < runs; run++) {
    const bytes = damage(new Random(testSeed * 1_000_000 + run));
    const before = process.memoryUsage().arrayBuffers;
    try {
      noticed += Number(judge(bytes));
      expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(MOST_ALLOCATED_BYTES);
    } catch (error) {
      const { stack = '' } = error as Error;
      failures.set(stack.replace(/\d+/g, ''), `seed ${testSeed}, run ${run}: ${stack}`);
    }
  }
  if (failures.size > 0) throw new Error([...failures.values()].join('\n\n'));
  expect(noticed).toBeGreaterThan(runs / 8);
}

describe('with the checksums repaired, only typed errors come of mutating', () => {
  const roles: Role[] = ['node', 'catalog', 'history', 'copied', 'freeList', 'chunks'];

  it.each(roles)('a %s record', (role) => {
    const share = role === 'chunks' ? 1 / 4 : role === 'node' ? 2 : 1;
    fuzz(RUNS * share, (random) => {
      const file = new Forgery(role === 'chunks' ? chunked : small);
      const record = random.pick(file.all({ role, isPast: role === 'node' && random.chance(0.1) }));
      file.rewrite(record, mutate(record.bytes, random));
      // As after a crash, so that recovery reads the records too.
      if (random.chance(0.15)) file.header = { ...file.header, clean: false, syncedSequence: 0 };
      return file.toBytes();
    });
  });

  it('a reference, to another sound record', () => {
    fuzz(RUNS, (random) => {
      const file = new Forgery(small);
      const records = file.all({});
      const index = random.below(records.length - 1);
      // Not to one above it, whose checksum would then depend on itself.
      const others = records.filter(
        ({ address, role }, at) =>
          at > index || (!address.hasLinks && role !== 'history' && role !== 'catalog'),
      );
      file.redirect(records[index], random.pick(others).address);
      return file.toBytes();
    });
  });

  it('the headers', () => {
    fuzz(RUNS, (random) => {
      const bytes = small.slice();
      const slot = bytes.slice(0, 512);
      slot.set(mutate(slot.subarray(8, 200), random), 8);
      writeUint32(slot, 508, zlib.crc32(slot.subarray(0, 508), 0));
      for (const offset of SLOT_OFFSETS) bytes.set(slot, offset);
      return bytes;
    });
  });
});

it('gives the right answer or CORRUPT when chains are mutated, or pages swapped', () => {
  const expected = contentsWithHistory(openImage(small));
  const pages = new Forgery(small).records.flatMap((record) => record.pages);
  const damage = (random: Random) => {
    const bytes = small.slice();
    const [at, other] = [random.pick(pages) * PAGE_BYTES, random.pick(pages) * PAGE_BYTES];
    if (random.chance(0.3)) bytes.copyWithin(at, other, other + random.pick([12, PAGE_BYTES]));
    else bytes.set(mutate(bytes.subarray(at, at + 12), random), at);
    return bytes;
  };
  fuzz(RUNS, damage, (bytes) => {
    const answer = outcomeOf(() => contentsWithHistory(openImage(bytes)));
    if (answer instanceof TreeringError) expect(answer.code).toBe('CORRUPT');
    else expect(answer).toEqual(expected);
    return survive(bytes);
  });
});
