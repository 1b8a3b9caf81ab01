import type { Key } from '@treering/core';
import type { CollectionKind, Recovery, RevisionInfo } from '@treering/store';
import type {
  BackupOptions,
  BackupResult,
  CheckResult,
  CompactOptions,
  CompactResult,
  ReaderInfo,
  Stats,
} from '@treering/upkeep';
import type { Deque, DequeOptions, ReadonlyDeque } from './deque';
import type { Indexes, IndexKeys } from './indexes';
import type {
  HashMap,
  HashMapOptions,
  HashSet,
  HashSetOptions,
  MapOptions,
  ReadonlyHashMap,
  ReadonlyHashSet,
  ReadonlyTreeMap,
  ReadonlyTreeSet,
  TreeMap,
  TreeSet,
  TreeSetOptions,
} from './maps';
import type { ReadonlyTable, Table, TableOptions } from './table';

export interface CollectionInfo {
  readonly name: string;
  readonly kind: CollectionKind;
  readonly size: number;
  /** The revision that last changed it. */
  readonly revision: number;
  /** The ids of its codecs. A set has no value codec, and a deque no key codec. */
  readonly keyCodec: string | undefined;
  readonly valueCodec: string | undefined;
  readonly compress: boolean;
}

/** The collections of a database or a transaction. Asking for a missing one creates it. */
export interface Collections {
  /** A sorted map. */
  tree<K = Key, V = unknown, const X extends Indexes<V> = Indexes<V>>(
    name: string,
    options?: MapOptions<K, V, X>,
  ): TreeMap<K, V, IndexKeys<V, X>>;
  /** A sorted map with many sorted values for each key. */
  table<K = Key, V = Key>(name: string, options?: TableOptions<K, V>): Table<K, V>;
  /** A map in no order. */
  hashMap<K = Key, V = unknown, const X extends Indexes<V> = Indexes<V>>(
    name: string,
    options?: HashMapOptions<K, V, X>,
  ): HashMap<K, V, IndexKeys<V, X>>;
  treeSet<K = Key>(name: string, options?: TreeSetOptions<K>): TreeSet<K>;
  hashSet<K = Key>(name: string, options?: HashSetOptions<K>): HashSet<K>;
  /** A queue with two ends. */
  deque<V = unknown>(name: string, options?: DequeOptions<V>): Deque<V>;
  /** In the order of their names. */
  collections(): CollectionInfo[];
  /** Deletes a collection, and says whether there was one. */
  drop(name: string): boolean;
  rename(from: string, to: string): void;
}

/** One revision of all collections, which stays as it is until closed. */
export interface Snapshot extends Disposable {
  readonly revision: number;
  tree<K = Key, V = unknown, const X extends Indexes<V> = Indexes<V>>(
    name: string,
    options?: MapOptions<K, V, X>,
  ): ReadonlyTreeMap<K, V, IndexKeys<V, X>>;
  table<K = Key, V = Key>(name: string, options?: TableOptions<K, V>): ReadonlyTable<K, V>;
  hashMap<K = Key, V = unknown, const X extends Indexes<V> = Indexes<V>>(
    name: string,
    options?: HashMapOptions<K, V, X>,
  ): ReadonlyHashMap<K, V, IndexKeys<V, X>>;
  treeSet<K = Key>(name: string, options?: TreeSetOptions<K>): ReadonlyTreeSet<K>;
  hashSet<K = Key>(name: string, options?: HashSetOptions<K>): ReadonlyHashSet<K>;
  deque<V = unknown>(name: string, options?: DequeOptions<V>): ReadonlyDeque<V>;
  collections(): CollectionInfo[];
  /** Lets the writer reuse the pages that only this snapshot needed. */
  close(): void;
}

/** Changes that are committed together or not at all. Handles join it with `.in(tx)`. */
export interface Transaction extends Collections {
  /** Runs `work`, and undoes only its changes if it throws. It must not be async. */
  savepoint<T>(work: (transaction: this) => T): T;
}

/** A transaction from `begin()`. Disposing of it without a commit rolls it back. */
export interface ManualTransaction extends Transaction, Disposable {
  commit(): void;
  /** Does nothing once the transaction has ended. */
  rollback(): void;
}

/** An open database. Its collections read the latest commit, and each bare write is a commit of its own. */
export interface Database extends Collections, Disposable, AsyncDisposable {
  /** Goes up by one with each commit that changes a collection. */
  readonly revision: number;
  /** What opening found if the file had not been closed cleanly, or a later turn that gave up a commit. */
  readonly recovery: Recovery | undefined;
  readonly readOnly: boolean;
  readonly closed: boolean;

  /** Runs `work` and commits. If it throws, nothing has changed. It must not be async. */
  write<T>(work: (transaction: Transaction) => T): T;
  begin(): ManualTransaction;
  /**
   * Queues `work`, which may await. Queued calls run one at a time and share a commit, whose sync
   * runs off the event loop. One that throws is undone alone. Resolves once the commit is durable.
   */
  writeAsync<T>(work: (transaction: Transaction) => T | PromiseLike<T>): Promise<T>;
  /** Makes relaxed commits durable, and saves a database opened with `inMemory`. */
  flush(): void;

  /** The latest revision, or one that is kept, tagged, or held open by a snapshot anywhere. */
  snapshot(revisionOrTag?: number | string): Snapshot;
  /** Runs `work` on a snapshot, which is closed when it returns or its promise settles. */
  read<T>(work: (snapshot: Snapshot) => T): T;

  /** The kept and tagged revisions and the latest, oldest first. */
  revisions(): RevisionInfo[];
  /** Keeps the latest revision, or a kept one, under a name, and returns its number. A name in use moves. */
  tag(name: string, revisionOrTag?: number | string): number;
  /** Says whether there was such a tag. */
  untag(name: string): boolean;
  /** Commits the data of an earlier revision as a new one. Later history stays. */
  restore(revisionOrTag: number | string): void;
  /** Reports commits, from any thread or process. */
  watch(listener: CommitListener): Watcher;
  /** Everything that holds pages back from reuse. */
  readers(): ReaderInfo[];

  /** Deletes all that has expired, and returns how many entries. A writer also does so by itself. */
  sweep(): number;
  /** Reads the whole file and audits it. */
  check(): CheckResult;
  stats(): Stats;
  clearCache(): void;
  /** Writes a copy while writers go on. It appears atomically. */
  backup(path: string, options?: BackupOptions): Promise<BackupResult>;
  /** Shrinks the file in place while readers go on. */
  compact(options?: CompactOptions): Promise<CompactResult>;
  /** The bytes of a file with the latest commit, for `open(bytes)` or to save. */
  toBytes(): Uint8Array;

  /** Rolls back an open transaction, rejects queued work, and syncs. */
  close(): void;
  /** Waits for the work queued so far, then closes. Later calls of `writeAsync` get `CLOSED`. */
  closeAsync(): Promise<void>;
}

export interface OpenOptions {
  /** Reads beside whichever thread or process is writing, and never changes the file. */
  readOnly?: boolean | undefined;
  /** Whether a missing database is created. By default it is, unless `readOnly`. */
  create?: boolean | undefined;
  /** Holds the whole file in memory. `flush()` and `close()` save it atomically. */
  inMemory?: boolean | undefined;
  /**
   * `'full'`, the default, syncs each commit before it returns. A `'relaxed'` commit survives a
   * killed process; a power cut may lose those since the last `flush()`, but never the file.
   */
  durability?: 'full' | 'relaxed' | undefined;
  /** The most memory for cached and uncommitted nodes, taken as needed. 256 MiB by default. */
  cacheBytes?: number | undefined;
  /** A power of two from 512 to 65,536; 4,096 by default. An existing file keeps its own. */
  pageBytes?: number | undefined;
  /** How many revisions before the latest stay readable. Stored in the file; 0 at first. */
  keepRevisions?: number | undefined;
  /** With `'many'`, handles in several threads or processes take turns by transaction. */
  writers?: 'one' | 'many' | undefined;
  /** How long to wait for another writer before `LOCKED`: 0 by default, 30,000 with `'many'`. */
  lockTimeoutMs?: number | undefined;
  /** Encrypts the file with a key derived from this. */
  password?: string | undefined;
  /** Encrypts the file with these 32 bytes. */
  key?: Uint8Array | undefined;
  /** Whether small commits go to a log in the file, which is several times faster. By default they do. */
  log?: boolean | undefined;
  /** Removes the file when the database is closed. */
  deleteOnClose?: boolean | undefined;
  /** Shares one connection with this thread's other handles that say so, until the last is closed. */
  reuse?: boolean | undefined;
}

/**
 * One commit, or several merged. Both snapshots are open until the listener returns or its promise
 * settles. Each call's `from` is the revision of the previous call's `to`.
 */
export interface Commit {
  readonly from: Snapshot;
  readonly to: Snapshot;
}

/** It is never called again before its promise has settled. */
export type CommitListener = (commit: Commit) => unknown;

export interface Watcher extends Disposable {
  /** Ends the calls. Closing the database does so too. */
  close(): void;
  /** Lets the process exit even though other handles may still commit. */
  unref(): this;
}
