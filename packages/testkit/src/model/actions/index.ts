import type { Random } from '../../random';
import { crashAndRecover } from '../aftermath';
import type { World } from '../world';
import type { Actions } from './action';
import { DIFF_ACTIONS } from './diff';
import { HISTORY_ACTIONS } from './history';
import { LIFECYCLE_ACTIONS } from './lifecycle';
import { SNAPSHOT_ACTIONS } from './snapshots';
import { STREAM_ACTIONS } from './streams';
import { TRANSACTION_ACTIONS } from './transactions';
import { UPKEEP_ACTIONS } from './upkeep';
import { WRITE_ASYNC_ACTIONS } from './write-async';

export const API_ACTIONS: Actions = {
  ...TRANSACTION_ACTIONS,
  ...WRITE_ASYNC_ACTIONS,
  ...SNAPSHOT_ACTIONS,
  ...HISTORY_ACTIONS,
  ...DIFF_ACTIONS,
  ...STREAM_ACTIONS,
  ...UPKEEP_ACTIONS,
  ...LIFECYCLE_ACTIONS,
};

function setTrap(world: World, random: Random): void {
  world.saboteur.arm(random);
}

function crashNow(world: World, random: Random): void {
  // A disk that stayed full would leave no room to merge a log, which closing in a recovery does.
  world.saboteur.reset();
  world.saboteur.spare((): void => crashAndRecover(world, random));
}

export const FAULT_ACTIONS: Actions = { setTrap: [14, setTrap], crashNow: [2, crashNow] };
