import { type Database, openOn, type OpenOptions, scopeOf } from '@treering/db';
import { PeerHub, Random, SimulatedDisk, testSeed } from '@treering/testkit';
import type { RecordManager } from '../record-manager';
import { offsetIn } from './segments';

export const SECRETS: [string, OpenOptions][] = [
  ['plain', {}],
  ['encrypted', { key: new Random(7).bytes(32) }],
];

export const failure = (code: string) => expect.objectContaining({ code });
export const managerOf = (db: Database) => scopeOf(db)!.store as RecordManager;
export const loggedIn = (db: Database) => managerOf(db).latest().logged!;

/** A simulated file with pages so small that a segment holds a few dozen commits. */
export class LoggedFile {
  readonly hub = new PeerHub();
  /** Where each write since the last `step` began went. */
  writes: [offset: number, length: number][] = [];

  constructor(
    readonly options: OpenOptions = {},
    readonly disk = new SimulatedDisk(testSeed),
  ) {
    disk.onCall = (call, offset, length) => call === 'write' && this.writes.push([offset, length]);
  }

  open(options: OpenOptions = {}, canPublish = true): Database {
    const device = this.disk.open({ readOnly: options.readOnly });
    const peers = this.hub.connect({ canPublish });
    return openOn({ device, peers }, { pageBytes: 512, log: true, ...this.options, ...options });
  }

  /** A writer whose log has just started. */
  start(options: OpenOptions = {}): Database {
    const db = this.open(options);
    do step(db);
    while (loggedIn(db) === undefined);
    db.flush();
    return db;
  }

  /** The file as a killed process leaves it, unsynced writes and all. */
  killed(seed?: number): LoggedFile {
    return new LoggedFile(this.options, this.disk.clone(seed));
  }

  /** Makes a step, and says where its entry lies. */
  entryOf(db: Database): [offset: number, length: number] {
    this.writes = [];
    step(db);
    return this.writes.at(-1)!;
  }

  /** As damage or a lost write would leave it: durably. */
  overwrite(offset: number, bytes: Uint8Array): this {
    const device = this.disk.open();
    device.write(bytes, offset);
    device.sync();
    return this;
  }
}

const KEYS = 150;

/** Step n sets one key, deletes one, and notes n. All of that follows from n alone. */
function applyStep(
  map: { set(key: number, value: string): unknown; delete(key: number): unknown },
  n: number,
) {
  map.set(-1, String(n).padStart(6));
  map.set((n * 37) % KEYS, `step ${String(n).padStart(6)}`);
  if (n % 3 === 0) map.delete((n * 11) % KEYS);
}

type Reader = Pick<Database, 'tree'> | ReturnType<Database['snapshot']>;

export function step(db: Database, count = 1): void {
  for (; count > 0; count--) {
    db.write((tx) => {
      const tree = tx.tree<number, string>('t');
      applyStep(tree, Number(tree.get(-1) ?? 0) + 1);
    });
  }
}

export function stepUntil(db: Database, holds: () => boolean): void {
  for (let left = 5000; !holds(); left--) {
    if (left === 0) throw new Error(`never came true: ${holds}`);
    step(db);
  }
}

export function stepPastCheckpoints(db: Database, count: number): void {
  for (; count > 0; count--) {
    const { header } = loggedIn(db);
    stepUntil(db, () => loggedIn(db).header !== header);
  }
}

/** The last step that a reader sees. It throws unless all that it sees is of exactly that step. */
export function stepOf(reader: Reader): number {
  const entries = [...reader.tree<number, string>('t')];
  const last = Number(entries[0][1]);
  const model = new Map<number, string>();
  for (let n = 1; n <= last; n++) applyStep(model, n);
  expect(entries).toEqual([...model].sort(([a], [b]) => a - b));
  return last;
}

export function soundStepOf(db: Database): number {
  expect(db.check().problems).toEqual([]);
  return stepOf(db);
}

/** Where a place of a segment lies in the file. Segments count from the end if negative. */
export function placeIn(db: Database, segment: number, position: number): number {
  return offsetIn(managerOf(db).nodes.records, loggedIn(db).segments.at(segment)!, position);
}
