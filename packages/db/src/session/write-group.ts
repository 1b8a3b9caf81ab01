import { invalid, isPromiseLike } from '@treering/core';
import type { AsyncContext, StoreTransaction, Timer } from '@treering/store';
import type { Connection } from './connection';
import { Journal } from './journal';
import { TransactionScope } from './transaction-scope';

/** Time is counted in ticks, so that a thread that was busy or suspended makes nobody look slow. */
const TICK_MS = 25;
/** A callback that awaits for this long is slow, and the last of its group. */
const SLOW_TICKS = 2;
/** After this long, a group of brief callbacks starts no more of them. */
const GROUP_TICKS = 40;
/** How long a callback may leave its transaction unused, once it has awaited a later write. */
const STUCK_TICKS = 200;

export interface Callback {
  readonly work: (scope: TransactionScope) => unknown;
  /** Enters the async context of the caller. */
  readonly asCaller: <R>(work: () => R) => R;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  hasStarted: boolean;
  result: unknown;
}

interface Running {
  readonly callback: Callback;
  readonly scope: TransactionScope;
  ticks: number;
  awaitsLater: boolean;
}

/**
 * Callbacks that share a transaction, each in a savepoint. No promise lies between beginning,
 * running and committing, so others find the transaction open only while a callback awaits.
 */
export class WriteGroup {
  readonly #connection: Connection;
  /** Follows a callback through its awaits, to tell a nested call from an unrelated one. */
  readonly #tracker: AsyncContext<Callback | undefined>;
  readonly #callbacks: readonly Callback[];
  /** The callbacks from `startedCount` on are left for a later group. */
  readonly #onEnd: (startedCount: number, synced: Promise<void> | undefined) => void;
  #transaction: StoreTransaction;
  /** What the running callback has changed, while others are held in front of it. */
  #journal: Journal | undefined = undefined;
  #startedCount: number = 0;
  #running: Running | undefined = undefined;
  /** The callbacks that have returned and wait for the commit. */
  #held: Callback[] = [];
  /** The sync that is running in the background. */
  #synced: Promise<void> | undefined = undefined;
  #ticker: Timer | undefined = undefined;
  #ticksLeft: number = GROUP_TICKS;
  #hasEnded: boolean = false;

  constructor(
    connection: Connection,
    transaction: StoreTransaction,
    tracker: AsyncContext<Callback | undefined>,
    callbacks: readonly Callback[],
    onEnd: (startedCount: number, synced: Promise<void> | undefined) => void,
  ) {
    this.#connection = connection;
    this.#transaction = transaction;
    this.#tracker = tracker;
    this.#callbacks = callbacks;
    this.#onEnd = onEnd;
  }

  /** Whether the code that asks is part of the callback that is running. */
  get isCallerInside(): boolean {
    return this.#running !== undefined && this.#tracker.current() === this.#running.callback;
  }

  /** Takes a step, and goes on until a callback awaits or the group has been committed. */
  run(step?: () => void): void {
    try {
      step?.();
      while (this.#running === undefined && !this.#hasEnded) {
        if (this.#startedCount < this.#callbacks.length && this.#ticksLeft > 0) this.#startNext();
        else {
          this.#commit();
          this.#end();
        }
      }
    } catch (error) {
      this.abort(error);
    }
  }

  /** Notes that the running callback awaits a write that has not started. */
  noteAwaitOfLater(): void {
    if (this.#running === undefined) return;
    this.#running.awaitsLater = true;
    this.#startTicking();
  }

  /** Rejects whatever has not been committed, without waiting for a callback. */
  abort(error: unknown): void {
    if (this.#hasEnded) return;
    for (const callback of this.#held) callback.reject(error);
    this.#leaveCallback()?.reject(error);
    while (this.#startedCount < this.#callbacks.length) {
      this.#callbacks[this.#startedCount++].reject(error);
    }
    try {
      this.#connection.rollback(this.#transaction);
    } catch {
      // The transaction is over all the same, and its callers have the first error.
    }
    this.#end();
  }

  #startNext(): void {
    const { store } = this.#connection;
    if (this.#held.length > 0) this.#journal ??= new Journal(store, this.#transaction);
    const scope = this.#journal
      ? new TransactionScope(store, this.#journal, () => this.run(() => this.#commitHeld(running)))
      : new TransactionScope(store, this.#transaction);
    this.#transaction.beginSavepoint();
    const callback = this.#callbacks[this.#startedCount++];
    const running: Running = { callback, scope, ticks: 0, awaitsLater: false };
    this.#running = running;
    callback.hasStarted = true;
    const start = (): unknown => {
      const result = callback.work(scope);
      // Adopted in here, since to return the promise of a later write is to await it.
      return isPromiseLike(result) ? Promise.resolve(result) : result;
    };
    let result: unknown;
    try {
      result = callback.asCaller((): unknown => this.#tracker.run(callback, start));
    } catch (error) {
      return this.#undo(running, error);
    }
    if (!(result instanceof Promise)) return this.#keep(running, result);
    result.then(
      (value: unknown): void => this.run((): void => this.#keep(running, value)),
      (error: unknown): void => this.run((): void => this.#undo(running, error)),
    );
    if (!this.#hasEnded) this.#startTicking();
  }

  #keep(running: Running, result: unknown): void {
    if (this.#running !== running) return;
    try {
      running.scope.requireCommittable();
    } catch (error) {
      return this.#undo(running, error);
    }
    running.callback.result = result;
    this.#held.push(running.callback);
    this.#leaveCallback();
    this.#transaction.releaseSavepoint();
  }

  #undo(running: Running, error: unknown): void {
    if (this.#running !== running) return;
    running.callback.reject(error);
    this.#leaveCallback();
    this.#transaction.rollbackSavepoint();
  }

  #leaveCallback(): Callback | undefined {
    const running = this.#running;
    this.#running = undefined;
    running?.scope.end('ended with its writeAsync callback');
    this.#journal?.clear();
    return running?.callback;
  }

  #startTicking(): void {
    this.#ticker ??= this.#connection.store.host.every(TICK_MS, (): void =>
      this.run((): void => this.#tick()),
    );
  }

  /** What a callback awaits cannot be seen, and may be the promise of one that it holds up. */
  #tick(): void {
    const running = this.#running;
    if (running === undefined) return;
    this.#ticksLeft--;
    if (++running.ticks < SLOW_TICKS) return;
    this.#ticksLeft = 0;
    this.#commitHeld(running);
    if (!running.awaitsLater) this.#stopTicking();
    else if (++running.scope.idleTicks >= STUCK_TICKS) this.#undo(running, stuckError());
  }

  #stopTicking(): void {
    this.#ticker?.cancel();
    this.#ticker = undefined;
  }

  /**
   * Commits the callbacks before the running one, which goes on in a new transaction. The lock is
   * kept from one to the next, so what it has read stays true.
   */
  #commitHeld(running: Running): void {
    const journal = this.#journal;
    if (journal === undefined || this.#running !== running) return;
    try {
      running.scope.catalog();
    } catch (error) {
      // It can no longer be committed, and a change that failed halfway cannot be made again.
      return this.#undo(running, error);
    }
    const writer = this.#connection.store.requireWriter();
    const turnOver = (): StoreTransaction => {
      this.#transaction.rollbackSavepoint();
      // What the commit's listeners start is no part of the callback, which may have led here.
      this.#tracker.run(undefined, (): void => this.#commit());
      this.#transaction = this.#connection.begin();
      this.#transaction.beginSavepoint();
      return this.#transaction;
    };
    try {
      running.scope.moveTo(() => journal.replayIn(() => writer.keepingLock(turnOver)));
    } catch (error) {
      if (this.#held.length > 0) throw error;
      // The commit went through, so this is the one callback's failure.
      this.#leaveCallback()?.reject(error);
      this.#connection.rollback(this.#transaction);
      this.#end();
    }
    this.#journal = undefined;
    journal.clear();
  }

  #commit(): void {
    const connection = this.#connection;
    const writer = connection.store.requireWriter();
    // Of two syncs in the background, one could take the report of a lost write from the other.
    const mode = this.#synced === undefined ? 'async' : 'now';
    if (connection.commit(mode) && mode === 'async' && !connection.settings.isRelaxed) {
      this.#synced = writer.syncAsync().then((): void => (this.#synced = undefined));
    }
    const held = this.#held;
    this.#held = [];
    const resolveAll = (): void => {
      for (const callback of held) callback.resolve(callback.result);
    };
    if (this.#synced === undefined) return resolveAll();
    this.#synced.then(resolveAll, (error: unknown): void => {
      for (const callback of held) callback.reject(error);
    });
  }

  #end(): void {
    this.#hasEnded = true;
    this.#stopTicking();
    this.#tracker.stop();
    this.#onEnd(this.#startedCount, this.#synced);
  }
}

function stuckError(): Error {
  return invalid(
    `a db.writeAsync() callback was undone after awaiting a later write, which waited for it, ` +
      `for ${(STUCK_TICKS * TICK_MS) / 1000} s. Await other writes before the call`,
  );
}
