// A location is a folder, as it is for LevelDB, with one database file in it.

import fs from 'node:fs';
import path from 'node:path';
import { type Database, defaultHost, open, TreeringError } from '@treering/db';
import { levelError } from './errors';
import type { OpenOptions } from './options';

const FILE_NAME = 'treering.db';
/** Says that whoever holds the writer's lock will keep it. After a kill, nobody holds that lock. */
const SOLE_MARK = 'treering.sole';
/** Long enough for another instance to clear away a mark that a kill has left. */
const STALE_MARK_WAIT_MS = 500;
/** Every LevelDB folder has it. */
const LEVELDB_MARK = 'CURRENT';

export function requireLocation(location: unknown): void {
  if (typeof location === 'string' && location !== '') return;
  throw new TypeError("The first argument 'location' must be a non-empty string");
}

export function openLocation(location: string, options: OpenOptions): Database {
  const file = path.join(location, FILE_NAME);
  const exists = fs.existsSync(file);
  // An empty database in its place would look like the loss of all data.
  if (!exists && fs.existsSync(path.join(location, LEVELDB_MARK))) {
    throw levelError(
      'LEVEL_NOT_SUPPORTED',
      `${location} holds a LevelDB database, whose files Treering cannot read. ` +
        'Copy its entries to a new location',
    );
  }
  if (exists && options.errorIfExists) {
    throw new TreeringError('INVALID', `${location} exists, and errorIfExists is true`);
  }
  if (!exists && !options.createIfMissing) {
    throw new TreeringError(
      'NOT_FOUND',
      `${location} does not exist, and createIfMissing is false`,
    );
  }
  const mark = path.join(location, SOLE_MARK);
  if (!exists) createFolder(location);
  else if (!options.multithreading) whileUnused(file, (): void => {});
  else if (fs.existsSync(mark)) whileLocked(file, STALE_MARK_WAIT_MS, () => unmark(location));
  const db = open(file, {
    ...options.storage,
    durability: 'relaxed',
    cacheBytes: options.cacheSize,
    writers: options.multithreading ? 'many' : 'one',
  });
  try {
    if (!options.multithreading) fs.writeFileSync(mark, '');
  } catch {
    // A full disk must not keep the data from being read. The lock still keeps other writers out.
  }
  return db;
}

export function closeLocation(location: string, db: Database): void {
  // First, since the next instance may make its own mark as soon as the lock is free.
  unmark(location);
  db.close();
}

/** Removes the database unless it is open, and the folder if nothing else is in it. */
export function destroyLocation(location: string): void {
  const file = path.join(location, FILE_NAME);
  if (!fs.existsSync(file)) return;
  try {
    open(file, { readOnly: true }).close();
  } catch (error) {
    const isOurs = error instanceof TreeringError && ['CORRUPT', 'WRONG_KEY'].includes(error.code);
    if (!isOurs) throw error;
  }
  whileUnused(file, (): void => {
    unmark(location);
    defaultHost.removeFile(file);
  });
  if (fs.readdirSync(location).length === 0 && !fs.lstatSync(location).isSymbolicLink()) {
    fs.rmdirSync(location);
  }
}

/** Instances that take turns hold no lock between them, but each has announced itself. */
function whileUnused(file: string, work: () => void): void {
  whileLocked(file, 0, (hasOtherWriters: boolean): void => {
    if (hasOtherWriters) throw locked(file);
    work();
  });
}

function whileLocked(file: string, waitMs: number, work: (hasOtherWriters: boolean) => void): void {
  const { device, peers } = defaultHost.openFile(file, { readOnly: false, create: false });
  try {
    if (!peers.lockWriter(waitMs)) throw locked(file);
    work(peers.isRecovered());
  } finally {
    peers.close();
    device.close();
  }
}

function locked(file: string): TreeringError {
  const advice = 'close it first; to share a location, set multithreading on every instance';
  return new TreeringError('LOCKED', `another instance has ${file} open; ${advice}`);
}

function unmark(location: string): void {
  try {
    fs.unlinkSync(path.join(location, SOLE_MARK));
  } catch {
    // A mark that stays is like one left by a kill.
  }
}

function createFolder(location: string): void {
  try {
    fs.mkdirSync(location, { recursive: true });
  } catch (cause) {
    const message = `cannot create the folder ${location}: ${(cause as Error).message}`;
    throw new TreeringError('IO', message, { cause });
  }
}
