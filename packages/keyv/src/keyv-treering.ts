import {
  type Database,
  type ExpiryOptions,
  open,
  type OpenOptions,
  type Transaction,
  type TreeMap,
  TreeringError,
} from '@treering/db';

/** The options of `open`, which count where a path is given. */
export interface KeyvTreeringOptions extends OpenOptions {
  /** The tree that holds the entries of all namespaces; `'keyv'` by default. */
  collection?: string | undefined;
}

/** A namespace has a range of its own, whether or not Keyv puts it in front of the key as well. */
type Entries = TreeMap<[namespace: string, key: string], unknown>;

/** An iterator holds no revision while its caller works, so it reads so many entries at a time. */
const PAGE_ENTRIES = 256;

/** A store for Keyv 5. Its entries expire in the database, whether or not they are read again. */
export class KeyvTreering {
  /** Keyv iterates only over stores whose dialect is one that it knows. */
  readonly opts: Record<string, unknown> = { dialect: 'sqlite' };
  /** Keyv sets it, so each Keyv with a namespace of its own needs a store of its own. */
  namespace: string | undefined = undefined;
  readonly db: Database;
  readonly #ownsDatabase: boolean;
  readonly #entries: Entries;

  /** Stores on one path share a connection. A database that is passed in stays the caller's to close. */
  constructor(pathOrDatabase: string | Database, options: KeyvTreeringOptions = {}) {
    const { collection = 'keyv', ...openOptions } = options;
    this.#ownsDatabase = typeof pathOrDatabase === 'string';
    this.db =
      typeof pathOrDatabase === 'string'
        ? open(pathOrDatabase, { reuse: true, ...openOptions })
        : requireDatabase(pathOrDatabase, openOptions);
    try {
      this.#entries = this.db.tree(collection, this.db.readOnly ? {} : { ttlMs: Infinity });
    } catch (error) {
      if (this.#ownsDatabase) this.db.close();
      throw error;
    }
  }

  async get<Value>(key: string): Promise<Value | undefined> {
    return this.#entries.get([this.namespace ?? '', key]) as Value | undefined;
  }

  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    const namespace = this.namespace ?? '';
    return this.#entries.getMany(keys.map((key: string) => [namespace, key])) as Value[];
  }

  async has(key: string): Promise<boolean> {
    return this.#entries.has([this.namespace ?? '', key]);
  }

  /** Without `ttl`, or with 0, the entry stays. */
  async set(key: string, value: unknown, ttl?: number): Promise<void> {
    await this.setMany([{ key, value, ttl }]);
  }

  /** All or none of them. Keyv hands the result on as a list, though its type for it is `void`. */
  setMany(items: { key: string; value: unknown; ttl?: number | undefined }[]): Promise<void> {
    const all = items.map(({ key, value, ttl }) => [key, value, expiryOf(ttl)] as const);
    return this.#write((entries: Entries, namespace: string) =>
      all.map(([key, value, expiry]): boolean => !!entries.set([namespace, key], value, expiry)),
    ) as Promise<unknown> as Promise<void>;
  }

  delete(key: string): Promise<boolean> {
    return this.deleteMany([key]);
  }

  /** Says whether all were there. */
  deleteMany(keys: string[]): Promise<boolean> {
    return this.#write((entries: Entries, namespace: string): boolean =>
      keys.map((key: string): boolean => entries.delete([namespace, key])).every(Boolean),
    );
  }

  /** Empties this store's namespace. */
  async clear(): Promise<void> {
    await this.#write((entries: Entries, namespace: string): number =>
      entries.deleteRange({ prefix: [namespace] }),
    );
  }

  /** In the order of the keys. */
  async *iterator<Value>(
    namespace: string | undefined = this.namespace,
  ): AsyncGenerator<[key: string, value: Awaited<Value>], void> {
    for (let gt: [string, string] | undefined; ;) {
      const page = [
        ...this.#entries.entries({ prefix: [namespace ?? ''], gt, limit: PAGE_ENTRIES }),
      ];
      for (const [[, key], value] of page) yield [key, value as Awaited<Value>];
      if (page.length < PAGE_ENTRIES) return;
      gt = page[PAGE_ENTRIES - 1][0];
    }
  }

  /** Waits for the writes so far, and closes the database if the store opened it. */
  async disconnect(): Promise<void> {
    if (this.#ownsDatabase) await this.db.closeAsync();
    else if (!this.db.closed && !this.db.readOnly) await this.db.writeAsync((): void => {});
  }

  /** Keyv asks for it. Every failure rejects the call that met it, so there are no events. */
  on(_event: string, _listener: (error: unknown) => void): this {
    return this;
  }

  /** Queued writes share a commit, whose sync runs off the event loop. */
  async #write<T>(work: (entries: Entries, namespace: string) => T): Promise<T> {
    const namespace = this.namespace ?? '';
    return this.db.writeAsync((tx: Transaction): T => work(this.#entries.in(tx), namespace));
  }
}

/** The time runs from the call, as Keyv's own does, however long the write waits. */
function expiryOf(ttl: number | undefined): ExpiryOptions {
  if (ttl === undefined || ttl === null || ttl === 0 || ttl === Infinity) return {};
  if (typeof ttl === 'number' && !Number.isNaN(ttl)) {
    return { expiresAt: new Date(Math.min(Math.max(Date.now() + ttl, 0), LAST_DATE_MS)) };
  }
  throw new TreeringError('INVALID', 'a ttl must be a number of milliseconds');
}

const LAST_DATE_MS = 8.64e15;

function requireDatabase(given: Database, options: OpenOptions): Database {
  if (typeof given?.writeAsync !== 'function') {
    throw new TreeringError('INVALID', 'KeyvTreering takes a path, or a database from open()');
  }
  const stray = Object.entries(options).find(([, value]): boolean => value !== undefined);
  if (stray === undefined) return given;
  const name = JSON.stringify(stray[0]);
  throw new TreeringError(
    'INVALID',
    `the database is open already, so the option ${name} can have no effect`,
  );
}
