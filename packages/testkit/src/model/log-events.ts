// What the log is doing behind the API, so that a test can require that it got there.

import { type Database, scopeOf } from '@treering/db';
import type { Head, RecordManager, Segment } from '@treering/store/records';
import { isSame } from './expect';

export type LogState = Head['logged'];

/** A slice is a checkpoint that merges some of the log, and a full checkpoint merges all of it. */
export type CommitKind = 'append' | 'checkpoint' | 'slice' | 'fullCheckpoint' | 'unlogged';

export function managerBehind(db: Database): RecordManager {
  return scopeOf(db)?.store as RecordManager;
}

export function logOf(db: Database): LogState {
  return managerBehind(db).latest().logged;
}

/** How many times the slices have swept through every collection. */
export function lapsOf(log: LogState): number {
  return log?.segments.at(-1)?.cut.lap ?? 0;
}

export function kindOfCommit(before: LogState, after: LogState): CommitKind {
  if (before === undefined) return 'unlogged';
  if (after === undefined || droppedSegments(before, after) === before.segments.length)
    return 'fullCheckpoint';
  if (before.header.sequence === after.header.sequence) return 'append';
  return isSame(before.segments.at(-1)?.cut, after.segments.at(-1)?.cut) ? 'checkpoint' : 'slice';
}

export function droppedSegments(before: LogState, after: LogState): number {
  const kept = new Set(after?.segments.map(({ salt }: Segment): number => salt));
  return before?.segments.filter(({ salt }: Segment): boolean => !kept.has(salt)).length ?? 0;
}
