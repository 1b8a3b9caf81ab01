import { defaultHost } from '@treering/db';

const READS_PER_TURN = 1024;

let readsThisTurn = 0;

/**
 * Reads finish at once, so a loop that awaits them would never let timers, sockets or queued writes
 * run, as it does under LevelDB. Now and then, a result waits for a turn of the event loop.
 */
export function paced<T>(result: T, reads: number = 1): T | Promise<T> {
  readsThisTurn += reads;
  if (readsThisTurn < READS_PER_TURN) return result;
  readsThisTurn = 0;
  return defaultHost.pause().then((): T => result);
}
