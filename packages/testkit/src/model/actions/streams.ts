// The writes that await their input: streams of bytes, and loads from an async source.

import type { Database, Transaction } from '@treering/db';
import type { Random } from '../../random';
import { BYTE_VALUES, bytesOfSize, drawChunkedSize } from '../domains';
import { expectSame } from '../expect';
import type { Row, Spec, Subject } from '../kind';
import type { AnyMap } from '../kinds/map';
import { drawKey, drawRows, locate, withRows } from '../rows';
import { pickSubject, type View } from '../scope';
import type { World } from '../world';
import type { Actions } from './action';
import { UNDO } from './draft';

function isMap({ kind }: Spec): boolean {
  return kind.name === 'tree' || kind.name === 'hashMap';
}

function holdsBytes(spec: Spec): boolean {
  return isMap(spec) && spec.values === BYTE_VALUES;
}

async function* sourceOf<T>(items: readonly T[], fails: boolean): AsyncGenerator<T> {
  yield* items;
  if (fails) throw UNDO;
}

/** Chooses rows to add, and returns them with the call that does it. */
type Feed = (
  subject: Subject<unknown>,
  fails: boolean,
) => [Row[], (map: AnyMap) => Promise<unknown>];

/** A source that fails must leave nothing behind, even in a transaction that then commits. */
async function feed(
  world: World,
  random: Random,
  accepts: (spec: Spec) => boolean,
  choose: Feed,
): Promise<void> {
  const db = random.pick(world.writers);
  const subject = pickSubject(db, world.bare(db), random, accepts);
  if (subject === undefined) return;
  const fails = random.chance(0.25);
  const [added, call] = choose(subject, fails);
  const attempt = (map: unknown): Promise<unknown> =>
    call(map as AnyMap).catch((error: unknown): void => {
      if (error !== UNDO) throw error;
    });
  if (!fails) world.propose(subject.dataWith(withRows(subject.spec, subject.rows, added)));
  const handle = subject.handle as { in(transaction: Transaction): unknown };
  if (random.chance(0.5)) await attempt(handle);
  else await db.writeAsync((transaction: Transaction) => attempt(handle.in(transaction)));
  world.acknowledge(db);
}

function setStream(world: World, random: Random): Promise<void> {
  return feed(world, random, holdsBytes, (subject: Subject<unknown>, fails: boolean) => {
    const key = drawKey(subject);
    const bytes = bytesOfSize(
      random,
      random.chance(0.3) ? drawChunkedSize(random) : random.below(3000),
    );
    const middle = random.between(0, bytes.length);
    const pieces = [bytes.subarray(0, middle), bytes.subarray(middle)];
    return [
      [[key, bytes]],
      (map: AnyMap): Promise<number> => map.setStream(key, sourceOf(pieces, fails)),
    ];
  });
}

function loadAsync(world: World, random: Random): Promise<void> {
  return feed(world, random, isMap, (subject: Subject<unknown>, fails: boolean) => {
    const added = drawRows(subject);
    return [added, (map: AnyMap): Promise<number> => map.load(sourceOf(added, fails))];
  });
}

async function getStream(world: World, random: Random): Promise<void> {
  const latest = random.pick(world.handles);
  const view = random.pick<View & { db: Database }>([
    { db: latest, source: latest, data: world.latest.data },
    ...world.snapshots,
  ]);
  const subject = pickSubject(view.db, view, random, holdsBytes);
  if (subject === undefined) return;
  const key = drawKey(subject);
  const stream = (subject.handle as AnyMap).getStream(key);
  const pieces: Uint8Array[] = [];
  for await (const piece of stream ?? []) pieces.push(piece);
  const expected = locate(subject.spec, subject.rows, [key, undefined])[1]?.[1];
  expectSame(stream && Buffer.concat(pieces), expected, 'getStream', key);
}

export const STREAM_ACTIONS: Actions = {
  setStream: [3, setStream],
  getStream: [3, getStream],
  loadAsync: [2, loadAsync],
};
