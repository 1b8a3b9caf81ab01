// A workload whose every commit can be told from every other, and from any mixture of two.

import { hasCode } from '@treering/core';
import { type Database, openOn, type OpenOptions } from '@treering/db';
import { type DiskCall, SimulatedDisk, testSeed } from '@treering/testkit';
import { NO_PEERS } from '../host/peers';

export function openDisk(disk: SimulatedDisk, options: OpenOptions = {}): Database {
  return openOn({ device: disk.open(options), peers: NO_PEERS }, { pageBytes: 512, ...options });
}

function stampedValues(n: number) {
  return [...Array.from({ length: 12 }, () => `${n} `.repeat(25)), `${n} `.repeat(700)];
}

/** Commits `n` to several leaves of one collection, and to a large value in another. */
export function stamp(db: Pick<Database, 'write'>, n: number): void {
  db.write((tx) => stampIn(tx, n));
}

export function stampIn(tx: Pick<Database, 'tree'>, n: number): void {
  stampedValues(n).forEach((value, key) => tx.tree(key < 12 ? 'small' : 'large').set(key, value));
}

/** The one stamp that the database holds, or 0. It throws on a mixture or a failed check. */
export function stampOf(db: Database): number {
  expect(db.check().problems).toEqual([]);
  if (db.collections().length === 0) return 0;
  const values = [...db.tree<number, string>('small').values(), ...db.tree('large').values()];
  const n = parseInt(values[0] as string);
  expect(values.join()).toBe(stampedValues(n).join());
  return n;
}

/** A disk that has had the stamps from 1 to `last`, and the handle that wrote them. */
export function stamped(last: number, options?: OpenOptions, seed = testSeed) {
  const disk = new SimulatedDisk(seed);
  const db = openDisk(disk, options);
  for (let n = 1; n <= last; n++) stamp(db, n);
  return { disk, db };
}

/** Says whether `work` got through without an `IO` error. */
export function survives(work: () => unknown): boolean {
  try {
    work();
    return true;
  } catch (error) {
    if (!hasCode(error, 'IO')) throw error;
    return false;
  }
}

/** Runs `trial` on a copy of the disk for each call that it makes, with that call armed to fail. */
export function atEveryCall(
  base: SimulatedDisk,
  { kind, code }: { kind?: DiskCall; code: string },
  trial: (disk: SimulatedDisk) => void,
): number {
  for (let k = 1; ; k++) {
    const disk = base.clone(testSeed + k);
    const before = disk.counts[kind ?? 'calls'];
    disk.failAt(k, kind, code);
    let callsMade = 0;
    // The trial disarms the disk once its work is over, so that its checks are spared.
    const disarm = disk.disarm.bind(disk);
    disk.disarm = () => {
      callsMade ||= disk.counts[kind ?? 'calls'] - before;
      disarm();
    };
    trial(disk);
    if (callsMade < k) return k - 1;
  }
}

/** The writes, syncs and truncations from now on, with header slots told apart. */
export function recordChanges(disk: SimulatedDisk): string[] {
  const log: string[] = [];
  disk.onCall = (call, offset) => {
    if (call === 'read' || call === 'size') return;
    const entry = call !== 'write' ? call : offset < 8192 ? `slot ${offset / 4096}` : 'pages';
    if (entry !== 'pages' || log.at(-1) !== entry) log.push(entry);
  };
  return log;
}

export function withCode(code: string): Error {
  return expect.objectContaining({ code });
}
