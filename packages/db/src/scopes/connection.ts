import { hasCode, invalid, TreeringError } from '@treering/core';
import type { Pin, RecordManager, StoreTransaction, SyncMode, Writer } from '@treering/store';
import type { Settings } from '../settings';
import { IteratorAlarm } from './pin-guard';
import { PinnedScope } from './pinned-scope';
import type { Lease, Lifetime, Scope, Target } from './scope';
import { TransactionScope } from './transaction-scope';
import { WriteQueue } from './write-queue';

/** What happens on a handle. A listener must not throw, and must not use the database at once. */
export type ConnectionEvent = 'commit' | 'rollback' | 'close';

/**
 * An open database, and the scope of handles outside any transaction or snapshot: each read sees
 * the latest commit, and each write is a commit of its own.
 */
export class Connection implements Scope, Lifetime {
  readonly manager: RecordManager;
  readonly settings: Settings;
  readonly canWrite: boolean;
  readonly queue: WriteQueue = new WriteQueue(this);
  readonly listeners: Set<(event: ConnectionEvent) => void> = new Set();
  readonly #iteratorAlarm: IteratorAlarm = new IteratorAlarm();
  isClosed: boolean = false;

  constructor(manager: RecordManager, settings: Settings) {
    this.manager = manager;
    this.settings = settings;
    this.canWrite = manager.writer !== undefined;
  }

  get name(): string {
    return this.manager.device.name;
  }

  requireOpen(): void {
    if (this.isClosed) throw new TreeringError('CLOSED', `the database (${this.name}) is closed`);
  }

  /** The call around a codec goes on afterwards, with the nodes and the lock that it had before. */
  refuseInCodec(action: string): void {
    if (this.manager.nodes.cache.suspensions === 0) return;
    throw invalid(`a codec, comparator or getter cannot ${action}`);
  }

  requireWriter(): Writer {
    this.requireOpen();
    if (this.manager.writer !== undefined) return this.manager.writer;
    throw new TreeringError(
      'READ_ONLY',
      `the database (${this.name}) was opened read-only; to write, open it with readOnly: false`,
    );
  }

  read<C, T>(target: Target<C>, work: (subject: C) => T): T {
    this.requireOpen();
    try {
      return work(target.resolve(this.manager.latestCatalog()));
    } catch (error) {
      if (this.manager.isExclusive || !hasCode(error, 'CORRUPT')) throw error;
    }
    // The first try took no pin, which is safe as every record is checked. The writer overtook it.
    return this.#readPinned(target, work);
  }

  write<C, T>(target: Target<C>, work: (subject: C, transaction: StoreTransaction) => T): T {
    return this.transact((scope: TransactionScope): T => scope.write(target, work));
  }

  /** For loads and streams. Their sources may stall, so no earlier write waits in their group. */
  writeAsync<T>(work: (scope: TransactionScope) => T | PromiseLike<T>): Promise<T> {
    return this.queue.add(work, 'leads');
  }

  lease(): Lease {
    this.requireOpen();
    this.#iteratorAlarm.check(this.manager);
    return this.pinned(this.manager.pins.pinLatest('private'));
  }

  pinned(pin: Pin): PinnedScope {
    return new PinnedScope(this.manager, this, pin);
  }

  /** Runs `work` in a transaction, and commits unless it throws. */
  transact<T>(work: (scope: TransactionScope) => T): T {
    const transaction = this.begin();
    const scope = this.scopeOf(transaction);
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
    const writer = this.requireWriter();
    this.refuseInCodec('write to the database');
    if (writer.transaction !== undefined) {
      throw invalid(
        'a transaction is open on this database, and nothing joins it by itself. To write in it, ' +
          'use handle.in(tx) or tx.tree(name); to write after it, use db.writeAsync()',
      );
    }
    return writer.begin();
  }

  scopeOf(transaction: StoreTransaction): TransactionScope {
    return new TransactionScope(this.manager, this, transaction);
  }

  /** Says whether anything had changed. */
  commit(mode: SyncMode = 'now'): boolean {
    let hasChanged = false;
    try {
      return (hasChanged = this.requireWriter().commit(this.settings.isRelaxed ? 'later' : mode));
    } finally {
      this.announce(hasChanged ? 'commit' : 'rollback');
    }
  }

  /** Does nothing if that transaction has ended. */
  rollback(transaction: StoreTransaction): void {
    if (this.manager.writer?.transaction !== transaction) return;
    try {
      this.manager.writer.rollback();
    } finally {
      this.announce('rollback');
    }
  }

  announce(event: ConnectionEvent): void {
    this.queue.notice(event);
    for (const listener of this.listeners) listener(event);
  }

  close(): void {
    this.isClosed = true;
    try {
      this.manager.close();
    } finally {
      this.announce('close');
      this.listeners.clear();
    }
  }

  #readPinned<C, T>(target: Target<C>, work: (subject: C) => T): T {
    const { manager } = this;
    return manager.retryIfOvertaken((): T => {
      const pin = manager.pins.pinLatest('private');
      try {
        return work(target.resolve(manager.catalogOf(pin.root)));
      } finally {
        manager.pins.release(pin);
      }
    });
  }
}
