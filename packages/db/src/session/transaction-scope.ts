import { invalid, isPromiseLike, TreeringError } from '@treering/core';
import type { Catalog, Store, StoreTransaction } from '@treering/store';
import { Mutations } from '../mutations/mutations';
import { type Lease, refuseInCodec, type Scope, type Target } from './scope';

/** One caller's access to the open transaction. Once it has ended, nothing more gets through. */
export class TransactionScope implements Scope, Lease {
  readonly store: Store;
  readonly canWrite: boolean = true;
  readonly mayChange: boolean = true;
  /** Grows with every call, which shows that the caller is still at work. */
  uses: number = 0;
  /** Whether it has only looked things up, and so holds nothing of its transaction. */
  isMovable: boolean = true;
  #transaction: StoreTransaction;
  #mutations: Mutations;
  #ending: string | undefined = undefined;
  #lastError: unknown = undefined;
  #savepoints: number = 0;
  #asyncWrites: number = 0;

  constructor(store: Store, transaction: StoreTransaction) {
    this.store = store;
    this.#transaction = transaction;
    this.#mutations = new Mutations(transaction);
  }

  /** Goes on in a transaction that starts from just what this one held. */
  moveTo(transaction: StoreTransaction): void {
    this.#transaction = transaction;
    this.#mutations = new Mutations(transaction);
  }

  catalog(): Catalog {
    this.uses++;
    this.store.requireOpen();
    if (this.#ending !== undefined)
      throw new TreeringError('CLOSED', `the transaction ${this.#ending}`);
    // A failed write may have held nodes from before a savepoint, so no rollback to one mends it.
    this.store.writer?.requireHealthy();
    if (this.#transaction.isBroken && !this.store.userCode.isRunning) throw this.#broken();
    return this.#transaction.catalog;
  }

  read<C, T>(target: Target<C>, work: (subject: C) => T): T {
    return work(target.resolve(this.catalog()));
  }

  write<C, T>(target: Target<C>, work: (subject: C, mutations: Mutations) => T): T {
    const subject = target.resolve(this.catalog());
    refuseInCodec(this.store, 'write to the database');
    this.isMovable = false;
    try {
      return work(subject, this.#mutations);
    } catch (error) {
      this.#lastError = error;
      throw error;
    }
  }

  async writeAsync<T>(work: (scope: Scope) => T | PromiseLike<T>): Promise<T> {
    this.catalog();
    if (this.#savepoints > 0) throw invalid('a savepoint cannot hold a write that awaits');
    this.#asyncWrites++;
    try {
      return await work(this);
    } finally {
      this.#asyncWrites--;
    }
  }

  savepoint<T>(work: () => T): T {
    this.write({ resolve: (): void => {} }, (): void => this.#transaction.beginSavepoint());
    this.#savepoints++;
    let result: T;
    try {
      result = this.refusePromise(work(), 'tx.savepoint()');
      this.catalog();
    } catch (error) {
      this.#transaction.rollbackSavepoint();
      throw error;
    } finally {
      this.#savepoints--;
    }
    this.#transaction.releaseSavepoint();
    return result;
  }

  /** An async callback would go on after the commit, or worse, inside the rest of the transaction. */
  refusePromise<T>(result: T, call: string): T {
    if (!isPromiseLike(result)) return result;
    this.end(`was rolled back, as ${call} was given an async function`);
    // Its next use of the transaction rejects it, and the caller has no way to handle that.
    result.then(undefined, (): void => {});
    throw invalid(
      `${call} takes a synchronous function, and this one returned a promise, so the transaction ` +
        'was rolled back. To await in a transaction, use db.writeAsync()',
    );
  }

  /** Throws unless what has been done may be committed. */
  requireCommittable(): void {
    this.catalog();
    if (this.#savepoints > 0) {
      throw invalid('a transaction cannot be committed from inside a savepoint');
    }
    if (this.#asyncWrites > 0) {
      throw invalid(
        'the transaction ended before a load or a stream in it; await it, in db.writeAsync()',
      );
    }
  }

  /** `ending` completes "the transaction ...". */
  end(ending: string): void {
    this.#ending ??= ending;
  }

  lease(): Lease {
    this.catalog();
    this.isMovable = false;
    return this;
  }

  explain(error: unknown): unknown {
    return error;
  }

  release(): void {}

  #broken(): TreeringError {
    const cause = this.#lastError;
    const detail = cause instanceof Error ? ` (${cause.message})` : '';
    return new TreeringError(
      cause instanceof TreeringError ? cause.code : 'INVALID',
      `a change failed halfway${detail}, so the transaction can only be rolled back`,
      { cause },
    );
  }
}
