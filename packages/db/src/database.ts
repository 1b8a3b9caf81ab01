import { isPromiseLike, renderValue, requireFunction } from '@treering/core';
import { MemoryDevice, type Recovery } from '@treering/store';
import type { BackupOptions, BackupResult, CompactOptions, CompactResult } from './api/copying';
import type { Database, ManualTransaction, Snapshot, Transaction } from './api/database';
import type { CommitListener, ReaderInfo, RevisionInfo, Watcher } from './api/history';
import type { CheckResult, Stats } from './api/inspection';
import { checkDatabase } from './check/check';
import { CollectionSource } from './collection-source';
import './dispose';
import { listReaders } from './history/readers';
import { restoreRevision } from './history/restore';
import { listRevisions, pinRevision, removeTag, setTag } from './history/revisions';
import { watchCommits } from './history/watch';
import type { Connection } from './scopes/connection';
import type { TransactionScope } from './scopes/transaction-scope';
import { PinnedSnapshot } from './snapshot';
import { BegunTransaction, ScopedTransaction } from './transaction';
import { backUp } from './upkeep/backup';
import { compactFile } from './upkeep/compact';
import { writeTidyImage } from './upkeep/image';
import { gatherStats } from './upkeep/stats';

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
  }

  get revision(): number {
    this.scope.requireOpen();
    return this.scope.manager.latest().revision;
  }

  get recovery(): Recovery | undefined {
    return this.scope.manager.recovery;
  }

  get closed(): boolean {
    return this.scope.isClosed;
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
    this.scope.requireOpen();
    this.scope.manager.writer?.sync();
    this.#housekeeping.save?.();
  }

  snapshot(revisionOrTag?: number | string): Snapshot {
    return new PinnedSnapshot(this.scope.pinned(pinRevision(this.scope, 'shared', revisionOrTag)));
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
    return listRevisions(this.scope);
  }

  tag(name: string, revisionOrTag?: number | string): number {
    return setTag(this.scope, name, revisionOrTag);
  }

  untag(name: string): boolean {
    return removeTag(this.scope, name);
  }

  restore(revisionOrTag: number | string): void {
    restoreRevision(this.scope, revisionOrTag);
  }

  watch(listener: CommitListener): Watcher {
    return watchCommits(this.scope, listener);
  }

  readers(): ReaderInfo[] {
    return listReaders(this.scope);
  }

  check(): CheckResult {
    return checkDatabase(this.scope);
  }

  stats(): Stats {
    return gatherStats(this.scope);
  }

  clearCache(): void {
    this.scope.requireOpen();
    this.scope.refuseInCodec('clear the cache');
    this.scope.manager.nodes.cache.clear();
  }

  backup(path: string, options?: BackupOptions): Promise<BackupResult> {
    return backUp(this.scope, path, options);
  }

  compact(options?: CompactOptions): Promise<CompactResult> {
    return compactFile(this.scope, options);
  }

  toBytes(): Uint8Array {
    this.scope.requireOpen();
    const image = new MemoryDevice();
    writeTidyImage(this.scope.manager, image);
    return image.toBytes();
  }

  close(): void {
    if (this.closed) return;
    this.scope.refuseInCodec('close the database');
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

  #release(): void {
    try {
      this.scope.close();
    } finally {
      this.#housekeeping.afterClose?.();
    }
  }
}
