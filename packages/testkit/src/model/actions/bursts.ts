// A random mix of actions seldom makes enough small commits in a row to start a log, let alone to
// fill one. A burst is a run of steps in which every edit is one that the log can hold.

import type { Database, Transaction } from '@treering/db';
import type { Random } from '../../random';
import { audit } from '../audit';
import type { Spec } from '../kind';
import { KINDS } from '../kinds';
import { createCollection, editSome, isLoggable, NAMES, pickSubject } from '../scope';
import type { World } from '../world';
import type { Action, Actions } from './action';
import { Draft } from './draft';
import { reopen } from './lifecycle';

/** The steps of a busy burst, where a run has them, and how often each is chosen. */
const BUSY_WEIGHTS: Readonly<Record<string, number>> = {
  ...{ editBare: 20, write: 20, begin: 5, writeGroup: 6, overtake: 3, flush: 2, clearCache: 2 },
  ...{ readBare: 8, takeSnapshot: 4, readSnapshot: 4, closeSnapshot: 1, diff: 2, watch: 1 },
  ...{ askForLostRevision: 1, copyToBytes: 0.3, backUp: 0.3, setTrap: 3, crashNow: 1 },
};
/** Each of these meets a live log at the end of a burst. */
const ENDINGS = ['tag', 'restore', 'compact', 'backUp', 'copyToBytes', 'write', 'reopen'];

export function* burst(actions: Actions, random: Random): Generator<Action, void> {
  const busy = Object.entries(BUSY_WEIGHTS).flatMap(([name, weight]): Action[] =>
    name in actions ? new Array<Action>(weight * 10).fill(actions[name][1]) : [],
  );
  yield prepare;
  for (let stretches = random.between(1, 4); stretches > 0; stretches--) {
    // In a quiet stretch only one writer acts, so the other handles sleep through its checkpoints.
    const [isQuiet, writer] = [random.chance(0.5), random.uint32()];
    for (let steps = random.between(20, 70); steps > 0; steps--) {
      yield small(isQuiet ? writeQuietly(writer) : random.pick(busy));
    }
    if (isQuiet) yield wake;
  }
  if (random.chance(0.5)) yield actions[random.pick(ENDINGS)][1];
}

function small(action: Action): Action {
  const inBurst = async (world: World, random: Random): Promise<void> => {
    world.editsSmall = true;
    try {
      await action(world, random);
    } finally {
      world.editsSmall = false;
    }
  };
  return Object.defineProperty(inBurst, 'name', { value: `${action.name} in a burst` });
}

/** No log starts while revisions are kept. */
function prepare(world: World, random: Random): void {
  if (world.latest.keepRevisions > 0) reopen(world, random, 0);
  for (const name of NAMES) {
    if (world.latest.data.has(name) || random.chance(0.3)) continue;
    const spec = random.pick(KINDS).drawSpec(random);
    if (isLoggable(spec)) createCollection(world.bare(random.pick(world.writers)), name, spec);
  }
  // So that the edits lie over trees of some depth.
  for (const { spec, rows } of world.latest.data.values()) {
    if (rows.length >= 20) continue;
    inTransaction(world, random.pick(world.writers), (db: Database, draft: Draft): void =>
      spec.kind.fill(pickSubject(db, draft, random, (each: Spec): boolean => each === spec)!),
    );
  }
}

function writeQuietly(writer: number): Action {
  return function quietWrite(world: World, random: Random): void {
    inTransaction(
      world,
      world.writers[writer % world.writers.length],
      (db: Database, draft: Draft): void => {
        for (let edits = random.between(1, 30); edits > 0; edits--) editSome(db, draft, random);
      },
    );
  };
}

function inTransaction(
  world: World,
  db: Database,
  work: (db: Database, draft: Draft) => void,
): void {
  db.write((transaction: Transaction): void => {
    const draft = new Draft(world, db, transaction, world.latest.data);
    work(db, draft);
    world.propose(draft.data);
  });
  world.acknowledge(db);
}

function wake(world: World, random: Random): void {
  world.saboteur.spare((): unknown => audit(random.pick(world.handles), [world.latest]));
}
