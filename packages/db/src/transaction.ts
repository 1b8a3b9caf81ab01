import { requireFunction } from '@treering/core';
import type { StoreTransaction } from '@treering/store';
import type { ManualTransaction, Transaction } from './api/database';
import { CollectionSource } from './collection-source';
import './dispose';
import type { Connection } from './scopes/connection';
import type { TransactionScope } from './scopes/transaction-scope';

/** What `write` and `writeAsync` pass to their callbacks. */
export class ScopedTransaction extends CollectionSource<TransactionScope> implements Transaction {
  protected title(): string {
    return 'Transaction';
  }

  savepoint<T>(work: (transaction: this) => T): T {
    requireFunction(work, 'tx.savepoint()');
    return this.scope.savepoint((): T => work(this));
  }
}

/** What `begin` returns. */
export class BegunTransaction extends ScopedTransaction implements ManualTransaction {
  readonly #connection: Connection;
  readonly #transaction: StoreTransaction;

  constructor(connection: Connection) {
    const transaction = connection.begin();
    super(connection.scopeOf(transaction));
    this.#connection = connection;
    this.#transaction = transaction;
  }

  /** Whether or not it succeeds, the transaction is over, unless a codec made the call. */
  commit(): void {
    this.#connection.refuseInCodec('commit a transaction');
    try {
      this.scope.requireCommittable();
      this.scope.end('has been committed');
      this.#connection.commit();
    } finally {
      this.rollback();
    }
  }

  rollback(): void {
    this.#connection.refuseInCodec('roll back a transaction');
    this.scope.end('has been rolled back');
    this.#connection.rollback(this.#transaction);
  }

  [Symbol.dispose](): void {
    this.rollback();
  }
}
