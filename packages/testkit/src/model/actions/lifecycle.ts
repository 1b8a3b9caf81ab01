import type { Random } from '../../random';
import { audit, auditView } from '../audit';
import { expectSame } from '../expect';
import type { World } from '../world';
import type { Actions } from './action';

const KEEP_CHOICES = [undefined, undefined, 0, 0, 1, 3];

export function reopen(
  world: World,
  random: Random,
  keepRevisions: number | undefined = random.pick(KEEP_CHOICES),
): void {
  world.saboteur.spare((): void => world.snapshots.forEach((held) => auditView(held)));
  world.close(random);
  const isClean = !world.hasSyncFailed && !world.mayBeLeftUnclean;
  const db = world.open(random, keepRevisions);
  world.acknowledge(db);
  if (isClean) expectSame(db.recovery, undefined, 'the recovery after a clean close');
}

function flush(world: World): void {
  for (const db of world.writers) db.flush();
  world.timeline.markDurable();
}

function clearCache(world: World, random: Random): void {
  random.pick(world.handles).clearCache();
}

export function auditAll(world: World, random: Random): void {
  world.saboteur.spare((): unknown => audit(random.pick(world.handles), [world.latest]));
  world.auditFile();
}

export const LIFECYCLE_ACTIONS: Actions = {
  reopen: [4, reopen],
  flush: [3, flush],
  clearCache: [2, clearCache],
  auditAll: [1, auditAll],
};
