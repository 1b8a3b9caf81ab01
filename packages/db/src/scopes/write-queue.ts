import { invalid, isPromiseLike } from '@treering/core';
import { lockedError, platform, type StoreTransaction, type Writer } from '@treering/store';
import type { Connection, ConnectionEvent } from './connection';
import type { TransactionScope } from './transaction-scope';

const LOCK_POLL_MS = 1;
/** A handle that takes turn after turn leaves the lock free this often, for those that poll. */
const LONGEST_STREAK_MS = 50;
const PAUSE_MS = 3 * LOCK_POLL_MS;

interface Job {
  readonly work: (scope: TransactionScope) => unknown;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  result?: unknown;
}

/** Runs `writeAsync` callbacks one at a time. Those that are waiting together share one commit. */
export class WriteQueue {
  readonly #connection: Connection;
  /** Follows a callback through its awaits, to tell a nested call from an unrelated one. */
  readonly #caller = platform.asyncContext<Job>();
  #waiting: Job[] = [];
  #running: Job | undefined = undefined;
  #draining: Promise<void> | undefined = undefined;
  #streakStartMs: number = 0;
  #turnEndMs: number = -Infinity;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  add<T>(work: (scope: TransactionScope) => T | PromiseLike<T>): Promise<T> {
    this.refuseNesting('db.writeAsync()');
    return new Promise((resolve: (result: T) => void, reject: (error: unknown) => void): void => {
      this.#connection.requireWriter();
      this.#waiting.push({ work, resolve: resolve as (result: unknown) => void, reject });
      this.#draining ??= this.#drain();
    });
  }

  /** Throws inside a callback, where waiting for the queue would be waiting for itself. */
  refuseNesting(call: string): void {
    if (this.#running === undefined || this.#caller.current() !== this.#running) return;
    throw invalid(`${call} inside db.writeAsync() would wait for itself. Use the tx that you have`);
  }

  /** Resolves once all queued work has settled. */
  async idle(): Promise<void> {
    while (this.#draining !== undefined) await this.#draining;
  }

  async #drain(): Promise<void> {
    // Lets the calls made in the same turn join the first group.
    await undefined;
    while (this.#waiting.length > 0) {
      let group: Job[] | undefined;
      try {
        if (this.#connection.settings.takesTurns) await this.#giveWay();
        const transaction = await this.#begin();
        group = this.#waiting.splice(0);
        await this.#commitGroup(group, transaction);
        for (const job of group) job.resolve(job.result);
      } catch (error) {
        for (const job of group ?? this.#waiting.splice(0)) job.reject(error);
      }
      this.#turnEndMs = performance.now();
    }
    this.#caller.stop();
    this.#draining = undefined;
  }

  async #giveWay(): Promise<void> {
    const nowMs = performance.now();
    if (nowMs - this.#turnEndMs < PAUSE_MS) {
      if (nowMs - this.#streakStartMs < LONGEST_STREAK_MS) return;
      await delay(PAUSE_MS);
    }
    this.#streakStartMs = performance.now();
  }

  /** Waits for this handle's own transaction, and for other writers, without blocking the thread. */
  async #begin(): Promise<StoreTransaction> {
    const connection = this.#connection;
    let deadlineMs: number | undefined;
    for (;;) {
      const writer = connection.requireWriter();
      if (writer.transaction !== undefined) await this.#nextEvent();
      else if (writer.tryLock(0)) return connection.begin();
      else {
        deadlineMs ??= performance.now() + connection.settings.lockTimeoutMs;
        if (performance.now() >= deadlineMs) throw lockedError(connection.name);
        await delay(LOCK_POLL_MS);
      }
    }
  }

  async #commitGroup(group: readonly Job[], transaction: StoreTransaction): Promise<void> {
    const connection = this.#connection;
    let writer: Writer;
    try {
      for (const job of group) {
        const pending = this.#run(job, transaction);
        if (pending !== undefined) await pending;
      }
      writer = connection.requireWriter();
      if (!connection.commit('async') || connection.settings.isRelaxed) return;
    } finally {
      connection.rollback(transaction);
    }
    await writer.syncAsync();
  }

  /** Runs one callback as a savepoint. Only one that awaits costs a promise. */
  #run(job: Job, transaction: StoreTransaction): Promise<void> | undefined {
    const connection = this.#connection;
    connection.requireOpen();
    const scope = connection.scopeOf(transaction);
    const end = (): void => {
      this.#running = undefined;
      scope.end('ended with its writeAsync callback');
    };
    const fail = (error: unknown): void => {
      end();
      job.reject(error);
      if (!connection.isClosed) transaction.rollbackSavepoint();
    };
    const succeed = (result: unknown): void => {
      try {
        scope.requireCommittable();
      } catch (error) {
        return fail(error);
      }
      end();
      job.result = result;
      transaction.releaseSavepoint();
    };

    transaction.beginSavepoint();
    this.#running = job;
    let result: unknown;
    try {
      result = this.#caller.run(job, (): unknown => job.work(scope));
    } catch (error) {
      return void fail(error);
    }
    return isPromiseLike(result)
      ? Promise.resolve(result).then(succeed, fail)
      : void succeed(result);
  }

  #nextEvent(): Promise<ConnectionEvent> {
    const { listeners } = this.#connection;
    return new Promise((resolve: (event: ConnectionEvent) => void): void => {
      listeners.add(function once(event: ConnectionEvent): void {
        listeners.delete(once);
        resolve(event);
      });
    });
  }
}

function delay(ms: number): Promise<void> {
  return new Promise((resolve: () => void) => void setTimeout(resolve, ms));
}
