// All that a program might do with a damaged file. Each step gives data or a `TreeringError`.
import { writeFileSync } from 'node:fs';
import { inspect, isDeepStrictEqual } from 'node:util';
import {
  type CheckResult,
  type Database,
  open,
  type OpenOptions,
  salvage,
  type SalvageReport,
  type Snapshot,
  type Transaction,
  type TreeMap,
  TreeringError,
} from '@treering/db';
import { MemoryDevice } from '@treering/store';
import type { Damaged } from './damage';
import { openImage, user, userName, USERS } from './samples';

/** A sample is under 1 MiB. Memory that was asked for counts, whether or not it was touched. */
const MOST_GROWTH_BYTES = 128 * 2 ** 20;

type Step = (db: Database) => unknown;

/** The calls that list entries are the same for every kind. */
function handlesIn(source: Database | Snapshot): TreeMap<unknown, unknown>[] {
  return source.collections().map(({ name, kind }) => (source as Database)[kind as 'tree'](name));
}

function contentsOf(db: Database): unknown[] {
  return db.revisions().map(({ revision }) => {
    using snapshot = db.snapshot(revision);
    return handlesIn(snapshot).map((handle) => inspect([handle.name, ...handle], { depth: 9 }));
  });
}

async function drain(stream: ReadableStream<Uint8Array> | undefined): Promise<void> {
  await stream?.pipeTo(new WritableStream());
}

function times(count: number, edit: (tx: Transaction, id: number) => unknown): Step {
  return (db: Database): void =>
    db.write((tx: Transaction): void => {
      for (let id = 0; id < count; id++) edit(tx, id);
    });
}

const READS: readonly Step[] = [
  ...['odd', 'json', 'blobs', 'packed', 'users'].map((name) => (db: Database) => [
    ...db.tree(name).entries({ reverse: true }),
  ]),
  (db): unknown => [db.stats(), db.readers()],
  (db): unknown => handlesIn(db).map((handle) => [inspect(handle), handle.dump()]),
  (db): unknown => [
    db.tree('users').at(30),
    db.tree('users').rank(userName(50)),
    db.tree('users').last(),
  ],
  (db): unknown =>
    Array.from({ length: USERS }, (_, id) => db.tree('users').expiresAt(userName(id))),
  ...['email', 'place', 'tags'].map((name) => (db: Database) => {
    const index = db.tree('users').index(name);
    return [index.size, index.get('20@example.org'), ...index.indexKeys(), ...index];
  }),
  (db): unknown => db.hashMap('hashed').getMany(Array(24).keys()),
  (db): unknown => [db.table('cities').has('city\u00003'), ...db.table('cities').keys()],
  (db): unknown => drain(db.tree('blobs').getStream('chunked')),
  (db): unknown =>
    Promise.all([500, 'blocks'].map(async (key) => drain(db.tree('packed').getStream(key)))),
  (db): unknown => {
    using first = db.snapshot('first');
    return db.read((last: Snapshot) => handlesIn(db).map((each) => [...each.diff(first, last)]));
  },
];

/** The first few are small, and so go to the log if there is one. */
const WRITES: readonly Step[] = [
  (db): unknown => [db.table('cities').delete('city\u00003'), db.table('cities').add('city', 1)],
  (db): unknown => [db.deque('jobs').push(1), db.deque('jobs').shift(), db.deque('jobs').pop()],
  (db): unknown => [db.treeSet('set').add(1), db.hashSet('seen').delete(3)],
  (db): unknown => db.tree('odd').set('new', { a: 1, new: 'shape' }),
  (db): unknown => db.sweep(),
  times(10, (tx, id) => tx.tree('users').set(userName(id * 7), user(100 + id))),
  (db): unknown => db.tree('users').deleteRange({ gte: userName(20), lt: userName(40) }),
  (db): unknown => db.tree('users').load([[userName(45), user(200)]]),
  (db): unknown => db.tree('users', { indexes: { id: { on: 'id' } } }),
  times(20, (tx, id) => [tx.hashMap('hashed').delete(id), tx.hashMap('hashed').set(-id, id)]),
  (db): unknown => db.tree('blobs').set('chunked', new Uint8Array(2000)),
  (db): unknown => db.compact(),
  (db): unknown => db.restore('first'),
  (db): unknown => db.untag('first'),
  (db): unknown => [db.rename('users', 'people'), db.drop('people'), db.drop('blobs')],
  (db): unknown => db.toBytes(),
];

function requireThat(holds: boolean, rule: string, evidence: unknown): void {
  if (!holds) throw new Error(`${rule}: ${inspect(evidence, { depth: 3 })}`);
}

/** Says whether the damage was noticed. Salvage needs a file, and gets one at `path`. */
export async function exercise(damaged: Damaged, path: string): Promise<boolean> {
  const { image, key, original, mayEludeCheck } = damaged;
  const errors: TreeringError[] = [];
  async function attempt<T>(step: () => T | Promise<T>): Promise<T | undefined> {
    const before = process.memoryUsage().arrayBuffers;
    try {
      return await step();
    } catch (error) {
      if (!(error instanceof TreeringError)) throw error;
      // An allocation that the system refused, or a mistake of ours with a code put on it.
      requireThat(error.code !== 'IO', 'nothing is wrong with the device', error);
      return void errors.push(error);
    } finally {
      const grownBytes = process.memoryUsage().arrayBuffers - before;
      requireThat(grownBytes < MOST_GROWTH_BYTES, `${String(step)} took memory`, grownBytes);
    }
  }

  const copies: Uint8Array[] = [];
  const device = new MemoryDevice(image);
  const db = await attempt(() => openImage(device, { key }, copies.push.bind(copies)));
  const isSound = db !== undefined && (await attempt(() => db.check()))?.ok === true;
  if (db !== undefined) {
    const contents = await attempt(() => contentsOf(db));
    if (original !== undefined && contents !== undefined) {
      using sound = openImage(new MemoryDevice(original.image), {});
      const isSame = isDeepStrictEqual(contents, contentsOf(sound));
      requireThat(isSame, 'what is read is what was written', contents);
    }
    for (const step of READS) await attempt(() => step(db));
    await attempt(() => db.backup(`${path}.copy`));
    for (const step of WRITES) await attempt(() => step(db));
    const after = await attempt(() => db.check());
    await attempt(() => db.close());
    // What the check passes may be other data than the sample's, but it must be a sound database.
    if (isSound && !mayEludeCheck) {
      const damage = errors.find(({ code }: TreeringError): boolean => code === 'CORRUPT');
      requireThat(damage === undefined, 'what the check passes is not damaged', damage);
      requireSound(after, 'a sound file stays so');
      for (const copy of copies) {
        using backup = open(copy, { key });
        requireSound(backup.check(), 'the backup of a sound file is sound');
      }
    }
  }
  writeFileSync(path, image);
  await attempt(() => salvage(path, salvageInMemory, { key }));
  return !isSound;
}

function requireSound(result: CheckResult | undefined, rule: string): void {
  requireThat(result?.ok === true, rule, result?.problems[0]);
}

async function salvageInMemory(
  options: OpenOptions,
  fill: (copy: Database) => Promise<SalvageReport>,
): Promise<SalvageReport> {
  using copy = openImage(new MemoryDevice(), options);
  const report = await fill(copy);
  // It keeps an entry whose checksum is right, even if that cannot be decoded or has a wrong hash.
  const broken = copy
    .check()
    .problems.find(
      ({ kind, page, message }) =>
        kind !== 'encoding' &&
        !(kind === 'structure' && page === 0) &&
        !message.endsWith('its hash'),
    );
  requireThat(broken === undefined, 'what salvage makes has sound trees', broken);
  return report;
}
