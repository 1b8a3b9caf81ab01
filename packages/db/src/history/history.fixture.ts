import { defaultHost } from '@treering/store';
import type { RecordManager } from '@treering/store/records';
import { PeerHub, SimulatedDisk, testSeed } from '@treering/testkit';
import { type Database, openOn, type OpenOptions, scopeOf } from '../index';

// These tests leave snapshots open. The warning about that is tested in a process of its own.
defaultHost.warn = () => {};

/** One simulated file that any number of handles can open. */
export class SharedFile {
  readonly disk = new SimulatedDisk(testSeed);
  readonly hub = new PeerHub();

  open(options: OpenOptions = {}, peers = this.hub.connect()): Database {
    const device = this.disk.open({ readOnly: options.readOnly });
    return openOn({ device, peers }, { pageBytes: 512, ...options });
  }

  powerCut(...survival: Parameters<SimulatedDisk['powerCut']>): void {
    this.disk.powerCut(...survival);
    this.hub.killAll();
  }
}

export const managerOf = (db: Database) => scopeOf(db)!.store as RecordManager;

export const failure = (code: string, text: string | RegExp = '') =>
  expect.objectContaining({ code, message: expect.stringMatching(text) });

export function expectSound(db: Database): void {
  expect(db.check().problems).toEqual([]);
}

/** Sets the keys from 0 up to `count` of the tree "t" in one commit. */
export function fill(db: Database, count: number, value: unknown): void {
  db.write((tx) => {
    const tree = tx.tree('t');
    for (let key = 0; key < count; key++) tree.set(key, value);
  });
}

export function recordsReadBy(db: Database, work: () => unknown): number {
  const { records } = managerOf(db).nodes;
  db.clearCache();
  const before = records.recordsRead;
  work();
  return records.recordsRead - before;
}

export const pause = (ms = 0) => new Promise((resolve) => setTimeout(resolve, ms));

export async function until(holds: () => boolean): Promise<void> {
  for (let waits = 0; !holds(); waits++) {
    if (waits === 10_000) throw new Error(`never came true: ${holds}`);
    await pause(2);
  }
}

/** A promise with its resolver. */
export function gate() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}
