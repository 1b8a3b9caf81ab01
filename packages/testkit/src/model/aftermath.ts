// What must hold after each kind of mishap.

import { hasCode } from '@treering/core';
import type { Database } from '@treering/db';
import type { Random } from '../random';
import { audit, auditView } from './audit';
import { expectRefusal } from './expect';
import { managerBehind } from './log-events';
import { Wreck } from './recovery';
import type { Mishap } from './saboteur';
import type { State } from './state';
import type { World } from './world';

export function dealWith(mishap: Mishap, world: World, random: Random): void {
  world.saboteur.reset();
  if (mishap === 'crash') return crashAndRecover(world, random);
  world.tally[`${mishap}s`]++;
  world.hasSyncFailed ||= mishap === 'syncError';
  if (world.isOpen && mishap === 'readError') return carryOn(world, random);
  if (world.isOpen) requireFailStop(world);
  if (world.isOpen && random.chance(0.4)) return replaceFailed(mishap, world, random);

  for (const db of random.shuffled(world.handles)) closeAfter(mishap, db);
  const wreck = new Wreck(world, world.timeline.outcomes, random);
  if (random.chance(0.2)) wreck.crash();
  else if (mishap === 'syncError' && random.chance(0.3)) wreck.evict();
  reopen(world, wreck, random);
}

/** The other handles stay, with their snapshots and whatever they have seen of the failed commit. */
function replaceFailed(mishap: Mishap, world: World, random: Random): void {
  const { timeline } = world;
  const failed = world.writers.filter(
    (db: Database): boolean => mishap === 'syncError' || managerBehind(db).device.hasFailed,
  );
  for (const db of failed) closeAfter(mishap, db);
  world.replace(failed, random);
  timeline.settle(audit(random.pick(world.writers), timeline.outcomes.afterKill));
  world.disk.evict();
  for (const db of world.handles) audit(db, [world.latest]);
  world.tally.replacedWriters++;
}

/** The system also reports a failed sync to the other writer, when that one next syncs. */
function closeAfter(mishap: Mishap, db: Database): void {
  try {
    db.close();
  } catch (error) {
    if (mishap !== 'syncError' || !hasCode(error, 'IO')) throw error;
  }
}

export function crashAndRecover(world: World, random: Random): void {
  const wreck = new Wreck(world, world.timeline.outcomes, random);
  wreck.crash();
  reopen(world, wreck, random);
}

function reopen(world: World, wreck: Wreck<State>, random: Random): void {
  world.abandon();
  world.timeline.markDurable(wreck.recover((): Database => world.open(random)));
  world.hasSyncFailed ||= wreck.hasSyncFailed;
  // Recovery must have written again whatever it needs of the pages that a failed sync left.
  world.disk.evict();
}

/** A failed read costs the call that met it, and nothing else. */
function carryOn(world: World, random: Random): void {
  const { timeline } = world;
  world.log = undefined;
  timeline.settle(audit(random.pick(world.handles), timeline.outcomes.afterKill));
}

/** After a failed write or sync, that handle refuses to write, and every handle still reads. */
function requireFailStop(world: World): void {
  const failed = world.writers.find((db: Database) => managerBehind(db).device.hasFailed);
  if (failed === undefined) throw new Error('a write or a sync failed, and no handle noticed');
  expectRefusal('IO', (): unknown => failed.tree('after the failure'));
  for (const db of world.handles) audit(db, world.timeline.outcomes.afterKill);
  for (const snapshot of world.snapshots) auditView(snapshot);
}
