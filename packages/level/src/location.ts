// A location is a folder, as it is for LevelDB, with one database file in it.

import fs from 'node:fs';
import path from 'node:path';
import { type Database, open, TreeringError } from '@treering/db';
import { levelError } from './errors';
import type { OpenOptions } from './options';

const FILE_NAME = 'treering.db';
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
  if (!exists) createFolder(location);
  return open(file, {
    ...options.storage,
    durability: 'relaxed',
    cacheBytes: options.cacheSize,
    writers: options.multithreading ? 'many' : 'one',
  });
}

/** Removes the database unless it is open, and the folder if nothing else is in it. */
export function destroyLocation(location: string): void {
  const file = path.join(location, FILE_NAME);
  if (!fs.existsSync(file)) return;
  try {
    open(file, { create: false, deleteOnClose: true }).close();
  } catch (error) {
    const isOurs = error instanceof TreeringError && ['CORRUPT', 'WRONG_KEY'].includes(error.code);
    if (!isOurs) throw error;
    fs.rmSync(file);
  }
  if (fs.readdirSync(location).length === 0 && !fs.lstatSync(location).isSymbolicLink()) {
    fs.rmdirSync(location);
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
