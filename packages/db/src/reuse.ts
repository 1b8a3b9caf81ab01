// `open(path, { reuse: true })`: several handles of one thread on one connection.
import { equalBytes, invalid, TreeringError } from '@treering/core';
import { threadWide } from '@treering/store';
import type { CommitListener, Database, OpenOptions, Watcher } from './api/database';
import { type Housekeeping, OpenDatabase } from './database';
import type { Connection } from './session/connection';
import { type Settings, settingsOf } from './session/settings';

export interface OpenedPath {
  readonly connection: Connection;
  readonly housekeeping: Housekeeping;
  /** False once the file has been removed or replaced. Absent if the connection outlives that. */
  isAtPath?(): boolean;
}

/**
 * Gives a further handle, unless the connection no longer serves its path. This function is all that
 * copies of the library know of each other, so every handle is made by the copy that came first.
 */
type Join = (options: OpenOptions | undefined) => Database | undefined;

/** These decide what a program's calls mean, so handles that share a connection must agree on them. */
const SHARED_SETTINGS = {
  isRelaxed: 'durability',
  takesTurns: 'writers',
  inMemory: 'inMemory',
  deleteOnClose: 'deleteOnClose',
  keepRevisions: 'keepRevisions',
} as const;

export function openReused(
  settings: Settings,
  options: OpenOptions | undefined,
  openPath: () => OpenedPath,
): Database {
  const joins = threadWide('connections', (): Map<string, Join> => new Map());
  const key = `${settings.readOnly ? 'read' : 'write'} ${settings.path}`;
  const joined = joins.get(key)?.(options);
  if (joined !== undefined) return joined;

  const opened = openPath();
  const handles: Set<Database> = new Set();
  const join: Join = (others) => {
    if (opened.isAtPath?.() === false) return undefined;
    requireAgreement(settings, settingsOf(settings.host, others));
    return new ReusedDatabase(opened, handles);
  };
  opened.connection.listeners.add((event): void => {
    if (event === 'close' && joins.get(key) === join) joins.delete(key);
  });
  joins.set(key, join);
  return new ReusedDatabase(opened, handles);
}

function requireAgreement(first: Settings, other: Settings): void {
  if (!isSameSecret(first.secret, other.secret)) {
    const message = `${first.path} is open in this thread with another password or key, or with none`;
    throw new TreeringError('WRONG_KEY', message);
  }
  for (const name of Object.keys(SHARED_SETTINGS) as (keyof typeof SHARED_SETTINGS)[]) {
    if (other[name] === undefined || other[name] === first[name]) continue;
    throw invalid(
      `${first.path} is open in this thread with another value of ${SHARED_SETTINGS[name]}, so it ` +
        'cannot be reused. Give every open() the same, or restart the program if you have changed it',
    );
  }
}

function isSameSecret(a: Settings['secret'], b: Settings['secret']): boolean {
  if (a === undefined || b === undefined) return a === b;
  if ('key' in a) return 'key' in b && equalBytes(a.key, b.key);
  return 'password' in b && a.password === b.password;
}

/** One user's handle. The last to be closed closes the connection. */
class ReusedDatabase extends OpenDatabase {
  readonly #handles: Set<Database>;
  readonly #watchers: Set<Watcher> = new Set();

  constructor({ connection, housekeeping }: OpenedPath, handles: Set<Database>) {
    super(connection, housekeeping);
    this.#handles = handles.add(this);
  }

  override get closed(): boolean {
    return !this.#handles.has(this) || super.closed;
  }

  protected override get scope(): Connection {
    // The base class asks before this one's fields exist.
    if (#handles in this && !this.#handles.has(this))
      throw new TreeringError('CLOSED', `this handle on ${super.scope.name} is closed`);
    return super.scope;
  }

  override watch(listener: CommitListener): Watcher {
    const watcher = super.watch(listener);
    const close = watcher.close.bind(watcher);
    watcher.close = (): void => {
      this.#watchers.delete(watcher);
      close();
    };
    this.#watchers.add(watcher);
    return watcher;
  }

  override close(): void {
    if (this.closed) return;
    if (this.#handles.size === 1) return super.close();
    try {
      // What was committed through a handle is durable once it is closed, whoever else remains.
      this.flush();
    } finally {
      // Or after a failed sync none could ever be the last, and the file could not be reopened.
      for (const watcher of this.#watchers) watcher.close();
      this.#handles.delete(this);
    }
  }

  /** The queue stays open, as it may have other users by the time that this one's turn comes. */
  override async closeAsync(): Promise<void> {
    if (this.closed) return;
    const { queue } = this.scope;
    queue.refuseNesting('db.closeAsync()');
    // If the turn is refused, so were the writes before it.
    if (!this.readOnly) await queue.inTurn((): void => {}).catch((): void => {});
    this.close();
  }
}
