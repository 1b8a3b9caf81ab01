import { invalid, isPromiseLike, renderValue, requireFunction } from '@treering/core';
import {
  type Catalog,
  type CollectionSpec,
  HAS_FILES,
  MemoryDevice,
  noFilesError,
  type Recovery,
  type RevisionInfo,
} from '@treering/store';
import {
  backUp,
  type BackupOptions,
  type BackupResult,
  checkFile,
  type CheckResult,
  compactFile,
  type CompactOptions,
  type CompactResult,
  gatherStats,
  listReaders,
  type ReaderInfo,
  type Stats,
  Task,
  writeImage,
} from '@treering/upkeep';
import { requireName } from './api/arguments';
import type {
  CommitListener,
  Database,
  ManualTransaction,
  Snapshot,
  Transaction,
  Watcher,
} from './api/database';
import { checkAttached } from './attached-check';
import { Supplies } from './attached/supplies';
import {
  BegunTransaction,
  CollectionSource,
  PinnedSnapshot,
  ScopedTransaction,
} from './collections/sources';
import { sweeperOf } from './history/sweeper';
import { watchCommits } from './history/watch';
import type { Mutations } from './mutations/mutations';
import type { Connection } from './session/connection';
import { refuseInCodec, WHOLE_CATALOG } from './session/scope';
import type { TransactionScope } from './session/transaction-scope';

/** What a form of `open` adds to flushing and closing. */
export interface Housekeeping {
  /** Runs at each flush, and before closing. */
  save?(): void;
  /** Runs while the lock is still held, or a waiting writer could commit to the doomed file. */
  remove?(): void;
  afterClose?(): void;
}

export class OpenDatabase extends CollectionSource<Connection> implements Database {
  readonly readOnly: boolean = !this.scope.canWrite;
  readonly #housekeeping: Housekeeping;

  constructor(connection: Connection, housekeeping: Housekeeping) {
    super(connection);
    this.#housekeeping = housekeeping;
    // It starts by itself.
    sweeperOf(connection);
  }

  get revision(): number {
    this.scope.store.requireOpen();
    return this.scope.store.revision;
  }

  get recovery(): Recovery | undefined {
    return this.scope.store.recovery;
  }

  get closed(): boolean {
    return this.scope.store.isClosed;
  }

  protected title(): string {
    const access = this.readOnly ? ', read-only' : '';
    return `Database ${renderValue(this.scope.name)} at revision ${this.revision}${access}`;
  }

  write<T>(work: (transaction: Transaction) => T): T {
    requireFunction(work, 'db.write()');
    return this.scope.transact((scope: TransactionScope): T =>
      scope.refusePromise(work(new ScopedTransaction(scope)), 'db.write()'),
    );
  }

  begin(): ManualTransaction {
    return new BegunTransaction(this.scope);
  }

  writeAsync<T>(work: (transaction: Transaction) => T | PromiseLike<T>): Promise<T> {
    requireFunction(work, 'db.writeAsync()');
    return this.scope.queue.add((scope: TransactionScope) => work(new ScopedTransaction(scope)));
  }

  flush(): void {
    this.scope.store.requireOpen();
    this.scope.store.writer?.sync();
    this.#housekeeping.save?.();
  }

  snapshot(revisionOrTag?: number | string): Snapshot {
    return new PinnedSnapshot(this.scope.store, this.scope.store.pin('shared', revisionOrTag));
  }

  read<T>(work: (snapshot: Snapshot) => T): T {
    requireFunction(work, 'db.read()');
    const snapshot = this.snapshot();
    let result: T | undefined;
    try {
      result = work(snapshot);
      if (!isPromiseLike(result)) return result;
      return Promise.resolve(result).finally((): void => snapshot.close()) as T;
    } finally {
      if (!isPromiseLike(result)) snapshot.close();
    }
  }

  revisions(): RevisionInfo[] {
    return this.scope.store.revisions();
  }

  tag(name: string, revisionOrTag?: number | string): number {
    requireName(name, 'a tag');
    return this.#change(({ catalog }: Mutations): number => catalog.tag(name, revisionOrTag));
  }

  untag(name: string): boolean {
    requireName(name, 'a tag');
    return this.#change(({ catalog }: Mutations): boolean => catalog.untag(name));
  }

  restore(revisionOrTag: number | string): void {
    if (revisionOrTag === undefined)
      throw invalid('db.restore() takes a revision or the name of a tag');
    const { store } = this.scope;
    this.#change(({ catalog }: Mutations): void => {
      const pin = store.pin('private', revisionOrTag);
      try {
        catalog.restore(pin);
      } finally {
        store.release(pin);
      }
    });
    sweeperOf(this.scope).search();
  }

  watch(listener: CommitListener): Watcher {
    return watchCommits(this.scope, listener);
  }

  readers(): ReaderInfo[] {
    return listReaders(this.scope.store);
  }

  sweep(): number {
    return sweeperOf(this.scope).sweepAll();
  }

  check(): CheckResult {
    const { store } = this.scope;
    const result = checkFile(store, (name: string, spec: CollectionSpec) =>
      Supplies.of(store).orderOf(name, spec),
    );
    // Only trees that are sound can be compared.
    return result.ok ? checkAttached(this.scope) : result;
  }

  stats(): Stats {
    return gatherStats(this.scope.store);
  }

  clearCache(): void {
    this.scope.store.requireOpen();
    refuseInCodec(this.scope.store, 'clear the cache');
    this.scope.store.clearCache();
  }

  backup(path: string, options?: BackupOptions): Promise<BackupResult> {
    if (HAS_FILES) return backUp(this.scope.store, path, options);
    return Promise.reject(noFilesError(path));
  }

  async compact(options?: CompactOptions): Promise<CompactResult> {
    const { store, queue } = this.scope;
    const task = new Task(store.host, 'compact()', options);
    queue.refuseNesting('db.compact()');
    const onCommit = (): void => this.scope.announce('commit');
    return compactFile(store, { inTurn: queue.inTurn.bind(queue), onCommit }, task);
  }

  toBytes(): Uint8Array {
    const image = new MemoryDevice();
    writeImage(this.scope.store, image);
    return image.toBytes();
  }

  close(): void {
    if (this.closed) return;
    refuseInCodec(this.scope.store, 'close the database');
    // If saving fails, the data exists only here, so the database stays open for another try.
    this.#housekeeping.save?.();
    try {
      this.#housekeeping.remove?.();
    } finally {
      this.#release();
    }
  }

  closeAsync(): Promise<void> {
    return this.scope.queue.closeAfter((): void => this.close());
  }

  [Symbol.dispose](): void {
    this.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.closeAsync();
  }

  #change<T>(work: (mutations: Mutations) => T): T {
    return this.scope.write(WHOLE_CATALOG, (_: Catalog, mutations: Mutations): T =>
      work(mutations),
    );
  }

  #release(): void {
    try {
      this.scope.close();
    } finally {
      this.#housekeeping.afterClose?.();
    }
  }
}
