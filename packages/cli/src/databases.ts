// The ways in which commands open a database. Each closes it again, whatever happens.

import { type Stats, statSync } from 'node:fs';
import {
  createAtomically,
  type Database,
  open,
  type OpenOptions,
  type Snapshot,
  type Transaction,
  TreeringError,
} from '@treering/db';
import type { Context } from './context';
import { hasCode, invalid, ioError } from './errors';
import { unlessAborted } from './terminal/output';
import { newSecret, secretFromEnvironment, withSecret } from './terminal/secrets';
import { hasGzipName } from './transfer/gzip';

/** A command passes over its data once, so a larger cache would only take memory. */
const CACHE_BYTES = 32 * 1024 * 1024;

export interface AtOption {
  readonly at?: number | string;
}

export interface WriteOptions {
  /** In seconds. */
  readonly wait: number;
  readonly encrypt?: boolean;
}

type Work<T> = (db: Database) => T | Promise<T>;

/** Beside any writer. It never creates or changes the file. */
export function reading<T>(context: Context, path: string, work: Work<T>): Promise<T> {
  return opened(context, path, { readOnly: true }, work);
}

export function readingAt<T>(
  context: Context,
  path: string,
  { at }: AtOption,
  work: (snapshot: Snapshot, db: Database) => T | Promise<T>,
): Promise<T> {
  return reading(context, path, async (db: Database): Promise<T> => work(db.snapshot(at), db));
}

/** It takes its turn among writers that take turns, and waits a little for one that does not. */
export async function writing<T>(
  context: Context,
  path: string,
  { wait }: WriteOptions,
  work: Work<T>,
  settings: OpenOptions = {},
): Promise<T> {
  try {
    const options = { create: false, writers: 'many', lockTimeoutMs: wait * 1000 } as const;
    return await opened(context, path, { ...settings, ...options }, work);
  } catch (error) {
    if (!hasCode(error, 'LOCKED')) throw error;
    throw new TreeringError(
      'LOCKED',
      `another program is writing to ${path}. Stop it, or wait longer with --wait <seconds>; ` +
        "a program that opens the file with writers: 'many' lets others take turns",
      { cause: error },
    );
  }
}

/** As `writing`, but a missing database is created, and appears only if `work` succeeds. */
export async function writingOrCreating<T>(
  context: Context,
  path: string,
  options: WriteOptions,
  work: Work<T>,
  settings: OpenOptions = {},
): Promise<T> {
  if (isTaken(path)) {
    if (options.encrypt) {
      throw invalid(`--encrypt is for a new database; to encrypt ${path}, use backup --encrypt`);
    }
    return writing(context, path, options, work);
  }
  const secret = options.encrypt
    ? await newSecret(context.host, path, 'TREERING_')
    : secretFromEnvironment(context.host, 'TREERING_');
  return creating(context, path, { ...settings, ...secret }, work);
}

export async function creating<T>(
  context: Context,
  path: string,
  options: OpenOptions,
  work: Work<T>,
  source?: Stats,
): Promise<T> {
  const requireVacant = (): void => {
    context.signal.throwIfAborted();
    if (isTaken(path)) throw invalid(`${path} exists already; give the path of a new file`);
  };
  requireVacant();
  const settings = { ...options, cacheBytes: CACHE_BYTES };
  return createAtomically(path, settings, work, requireVacant, source);
}

/** One commit. Ctrl-C ends the wait for the lock, or rolls back; once the commit has begun, it ends. */
export async function commit<T extends object>(
  { signal }: Context,
  db: Database,
  work: (tx: Transaction) => T | Promise<T>,
): Promise<T & { revision: number }> {
  let onTurn: () => void;
  const turn = new Promise<void>((resolve): void => void (onTurn = resolve));
  const committed = db.writeAsync(async (tx: Transaction): Promise<T> => {
    onTurn();
    const result = await work(tx);
    signal.throwIfAborted();
    return result;
  });
  await unlessAborted(Promise.race([turn, committed]), signal);
  return { ...(await committed), revision: db.revision };
}

/** One commit to a database that exists. */
export function changing<T extends object>(
  context: Context,
  path: string,
  options: WriteOptions,
  work: (tx: Transaction) => T,
): Promise<T & { revision: number }> {
  return writing(context, path, options, (db: Database) => commit(context, db, work));
}

/** Refuses to write over the source, and over anything else without `--force`. */
export function requireWritable(target: string, source: string, force: boolean | undefined): void {
  const [a, b] = [statsOf(target), statsOf(source)];
  if (a !== undefined && a.dev === b?.dev && a.ino === b.ino) {
    throw invalid(`${target} is the database itself; give another path`);
  }
  if (!force && a?.isFile() && a.size > 0) {
    throw invalid(`${target} exists already; add --force to replace it`);
  }
}

export function noteUncompressed(context: Context, copy: string): void {
  if (hasGzipName(copy))
    context.note(`${copy} will be a database, not gzip; only export compresses`);
}

export function statsOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    throw ioError(`open ${path}`, error);
  }
}

/** An empty file, such as `mktemp` leaves, holds nothing to lose. */
function isTaken(path: string): boolean {
  const stats = statsOf(path);
  return stats !== undefined && !(stats.isFile() && stats.size === 0);
}

async function opened<T>(
  context: Context,
  path: string,
  options: OpenOptions,
  work: Work<T>,
): Promise<T> {
  const db = await withSecret(context, path, (secret): Database =>
    context.blocking(() => open(path, { ...options, ...secret, cacheBytes: CACHE_BYTES })),
  );
  try {
    return await work(db);
  } finally {
    db.close();
  }
}
