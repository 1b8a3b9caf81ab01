import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database, Transaction } from '@treering/db';
import type { Random } from '../../random';
import type { World } from '../world';
import type { Actions } from './action';
import { Draft, UNDO } from './draft';
import { write } from './transactions';

/** Queues a group of callbacks, some of which await and some of which throw. */
async function runGroup(world: World, db: Database, random: Random): Promise<void> {
  const count = random.between(1, 4);
  let { data } = world.latest;
  const callback = async (transaction: Transaction, index: number): Promise<void> => {
    try {
      const draft = new Draft(world, db, transaction, data);
      draft.work(random);
      if (random.chance(0.3)) await Promise.resolve().then((): void => draft.work(random));
      if (random.chance(0.25)) throw UNDO;
      // After a swallowed error this throws, if the callback can no longer be committed.
      world.saboteur.spare((): unknown => transaction.collections());
      data = draft.data;
    } finally {
      // The group is one commit, so no state in between may ever be found.
      if (index === count - 1) world.propose(data);
    }
  };
  const results = await Promise.allSettled(
    Array.from({ length: count }, (_: unknown, index: number) =>
      db.writeAsync((transaction: Transaction) => callback(transaction, index)),
    ),
  );
  const errors: unknown[] = results.flatMap((result: PromiseSettledResult<void>) =>
    result.status === 'rejected' && result.reason !== UNDO ? [result.reason] : [],
  );
  if (errors.length > 0)
    throw errors.find((e: unknown) => !world.saboteur.explains(e)) ?? errors[0];
}

async function writeGroup(world: World, random: Random): Promise<void> {
  const db = random.pick(world.writers);
  await runGroup(world, db, random);
  world.acknowledge(db);
}

/** Commits in the ordinary way while the sync of a group is still in flight. */
async function overtake(world: World, random: Random): Promise<void> {
  const { disk, saboteur, timeline } = world;
  const db = random.pick(world.writers);
  disk.holdSyncs = true;
  const group = runGroup(world, db, random);
  let [isSettled, isOvertaking] = [false, false];
  const settled = Promise.allSettled([group]).then((): boolean => (isSettled = true));
  try {
    while (disk.heldSyncs === 0 && !isSettled) await nextTurn();
    isOvertaking = disk.heldSyncs > 0 && saboteur.mishap === undefined;
    if (isOvertaking) {
      world.acknowledge(db, false);
      write(world, random, db);
    }
  } finally {
    disk.holdSyncs = false;
    disk.releaseSyncs();
    await settled;
  }
  await group;
  world.acknowledge(db);
  if (isOvertaking) timeline.markDurable();
}

export const WRITE_ASYNC_ACTIONS: Actions = {
  writeGroup: [6, writeGroup],
  overtake: [3, overtake],
};
