import { hasCode, invalid } from '@treering/core';
import type { Catalog, Store, StoreTransaction, SyncMode } from '@treering/store';
import { IteratorAlarm } from '@treering/upkeep';
import type { Mutations } from '../mutations/mutations';
import { PinnedScope } from './pinned-scope';
import { type Lease, refuseInCodec, type Scope, type Target } from './scope';
import type { Settings } from './settings';
import { TransactionScope } from './transaction-scope';
import { WriteQueue } from './write-queue';

/** What happens on a handle. A listener must not throw, and must not use the database at once. */
export type ConnectionEvent = 'commit' | 'rollback' | 'close';

/**
 * An open database, and the scope of handles outside any transaction or snapshot: each read sees
 * the latest commit, and each write is a commit of its own.
 */
export class Connection implements Scope {
  readonly store: Store;
  readonly settings: Settings;
  readonly canWrite: boolean;
  readonly queue: WriteQueue;
  readonly listeners: Set<(event: ConnectionEvent) => void> = new Set();
  readonly #iteratorAlarm: IteratorAlarm = new IteratorAlarm();

  constructor(store: Store, settings: Settings) {
    this.store = store;
    this.settings = settings;
    this.canWrite = store.writer !== undefined;
    this.queue = new WriteQueue(this);
  }

  get name(): string {
    return this.store.name;
  }

  get timeMs(): number {
    return this.store.host.time();
  }

  read<C, T>(target: Target<C>, work: (subject: C) => T): T {
    this.store.requireOpen();
    try {
      return work(target.resolve(this.store.latestCatalog(), this));
    } catch (error) {
      if (this.store.isExclusive || !hasCode(error, 'CORRUPT')) throw error;
    }
    // The first try took no pin, which is safe as every record is checked. The writer overtook it.
    return this.store.readPinned((catalog: Catalog): T => work(target.resolve(catalog, this)));
  }

  write<C, T>(target: Target<C>, work: (subject: C, mutations: Mutations) => T): T {
    return this.transact((scope: TransactionScope): T => scope.write(target, work));
  }

  /** For loads and streams. Their sources may stall, so no earlier write waits in their group. */
  writeAsync<T>(work: (scope: TransactionScope) => T | PromiseLike<T>): Promise<T> {
    return this.queue.add(work, 'leads');
  }

  lease(): Lease {
    this.store.requireOpen();
    this.#iteratorAlarm.check(this.store);
    return new PinnedScope(this.store, this.store.pin('private'));
  }

  /** Runs `work` in a transaction, and commits unless it throws. */
  transact<T>(work: (scope: TransactionScope) => T): T {
    const transaction = this.begin();
    const scope = new TransactionScope(this.store, transaction);
    try {
      const result = work(scope);
      scope.requireCommittable();
      scope.end('has been committed');
      this.commit();
      return result;
    } finally {
      scope.end('has been rolled back');
      this.rollback(transaction);
    }
  }

  begin(): StoreTransaction {
    const writer = this.store.requireWriter();
    refuseInCodec(this.store, 'write to the database');
    if (writer.transaction !== undefined) {
      throw invalid(
        'a transaction is open on this database, and nothing joins it by itself. To write in it, ' +
          'use handle.in(tx) or tx.tree(name); to write after it, use db.writeAsync()',
      );
    }
    return writer.begin();
  }

  /** Says whether anything had changed. */
  commit(mode: SyncMode = 'now'): boolean {
    let hasChanged = false;
    try {
      return (hasChanged = this.store
        .requireWriter()
        .commit(this.settings.isRelaxed ? 'later' : mode));
    } finally {
      this.announce(hasChanged ? 'commit' : 'rollback');
    }
  }

  /** Does nothing if that transaction has ended. */
  rollback(transaction: StoreTransaction): void {
    if (transaction.isOver) return;
    try {
      this.store.writer?.rollback();
    } finally {
      this.announce('rollback');
    }
  }

  announce(event: ConnectionEvent): void {
    this.queue.notice(event);
    for (const listener of this.listeners) listener(event);
  }

  close(): void {
    try {
      this.store.close();
    } finally {
      this.announce('close');
      this.listeners.clear();
    }
  }
}
