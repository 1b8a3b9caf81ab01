import { invalid, isPromiseLike } from '@treering/core';
import type { AsyncContext, StoreTransaction, Timer } from '@treering/store';
import type { Connection } from './connection';
import { TransactionScope } from './transaction-scope';

/** Time is counted in ticks, so that a thread that was busy or suspended makes nobody look slow. */
const TICK_MS = 25;
/** A callback that awaits for this long is slow, and the last of its group. */
const SLOW_TICKS = 2;
/** After this long, a group of brief callbacks starts no more of them. */
const GROUP_TICKS = 40;
/** How long a callback may leave its transaction unused, when it may be waiting for itself. */
const STUCK_TICKS = 200;

export interface Callback {
  /** Runs in the async context of the caller. */
  readonly work: (scope: TransactionScope) => unknown;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  hasStarted: boolean;
}

interface GroupContext {
  readonly connection: Connection;
  readonly transaction: StoreTransaction;
  readonly callbacks: readonly Callback[];
  /** Follows a callback through its awaits, to tell a nested call from an unrelated one. */
  readonly tracker: AsyncContext<Callback>;
  /** The callbacks from `startedCount` on are left for a later group. */
  readonly onEnd: (startedCount: number, synced: Promise<void> | undefined) => void;
}

interface Running {
  readonly callback: Callback;
  readonly scope: TransactionScope;
  ticks: number;
  /** The scope's count of uses at the last tick, and for how many ticks it has stayed so. */
  uses: number;
  silentTicks: number;
  awaitsLater: boolean;
}

/**
 * Callbacks that share a transaction, each in a savepoint. No promise lies between beginning,
 * running and committing, so others find the transaction open only while a callback awaits.
 */
export class WriteGroup {
  readonly #connection: Connection;
  readonly #callbacks: readonly Callback[];
  readonly #tracker: AsyncContext<Callback>;
  readonly #onEnd: GroupContext['onEnd'];
  #transaction: StoreTransaction;
  #startedCount: number = 0;
  #running: Running | undefined = undefined;
  /** The callbacks that have returned and wait for the commit, with their results. */
  #held: [Callback, unknown][] = [];
  #synced: Promise<void> | undefined = undefined;
  #isSyncing: boolean = false;
  #ticker: Timer | undefined = undefined;
  #ticksLeft: number = GROUP_TICKS;
  #hasEnded: boolean = false;

  constructor({ connection, transaction, callbacks, tracker, onEnd }: GroupContext) {
    this.#connection = connection;
    this.#callbacks = callbacks;
    this.#tracker = tracker;
    this.#onEnd = onEnd;
    this.#transaction = transaction;
  }

  /** Whether the code that asks is part of the callback that is running. */
  get isCallerInside(): boolean {
    return this.#running !== undefined && this.#tracker.current() === this.#running.callback;
  }

  /** Goes on until a callback awaits or the group has been committed. */
  run(): void {
    this.#guard((): void => {
      while (this.#running === undefined && !this.#hasEnded) {
        if (this.#startedCount < this.#callbacks.length && this.#ticksLeft > 0) this.#startNext();
        else {
          this.#commit();
          this.#end();
        }
      }
    });
  }

  /** Notes that the caller has asked for the outcome of a write that has not started. */
  noteAwaitOfLater(): void {
    if (this.#running === undefined || !this.isCallerInside) return;
    this.#running.awaitsLater = true;
    this.#startTicking();
  }

  /** Rejects whatever has not been committed, without waiting for a callback. */
  abort(error: unknown): void {
    if (this.#hasEnded) return;
    for (const [callback] of this.#held) callback.reject(error);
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
    const scope = new TransactionScope(this.#connection.store, this.#transaction);
    this.#transaction.beginSavepoint();
    const callback = this.#callbacks[this.#startedCount++];
    const running = { callback, scope, ticks: 0, uses: 0, silentTicks: 0, awaitsLater: false };
    this.#running = running;
    callback.hasStarted = true;
    let result: unknown;
    try {
      result = callback.work(scope);
      if (isPromiseLike(result)) return this.#await(running, result);
    } catch (error) {
      return this.#undo(running, error);
    }
    this.#keep(running, result);
  }

  #await(running: Running, result: PromiseLike<unknown>): void {
    Promise.resolve(result).then(
      (value: unknown): void => this.#resume((): void => this.#keep(running, value)),
      (error: unknown): void => this.#resume((): void => this.#undo(running, error)),
    );
    if (!this.#hasEnded) this.#startTicking();
  }

  #resume(settle: () => void): void {
    this.#guard(settle);
    this.run();
  }

  #keep(running: Running, result: unknown): void {
    if (this.#running !== running) return;
    try {
      running.scope.requireCommittable();
    } catch (error) {
      return this.#undo(running, error);
    }
    this.#leaveCallback();
    this.#held.push([running.callback, result]);
    this.#transaction.releaseSavepoint();
  }

  #undo(running: Running, error: unknown): void {
    if (this.#running !== running) return;
    this.#leaveCallback()?.reject(error);
    this.#transaction.rollbackSavepoint();
  }

  #leaveCallback(): Callback | undefined {
    const running = this.#running;
    this.#running = undefined;
    running?.scope.end('ended with its writeAsync callback');
    return running?.callback;
  }

  #startTicking(): void {
    this.#ticker ??= this.#connection.store.host.every(TICK_MS, (): void =>
      this.#resume((): void => this.#tick()),
    );
  }

  /** What a callback awaits cannot be seen, and may be the promise of one that it holds up. */
  #tick(): void {
    const running = this.#running;
    if (running === undefined) return;
    const { scope } = running;
    this.#ticksLeft--;
    running.silentTicks = scope.uses === running.uses ? running.silentTicks + 1 : 0;
    running.uses = scope.uses;
    if (++running.ticks < SLOW_TICKS) return;
    this.#ticksLeft = 0;
    if (this.#held.length > 0 && scope.isMovable) this.#commitAround(scope);
    if (this.#held.length === 0 && !running.awaitsLater) this.#stopTicking();
    else if (running.silentTicks >= STUCK_TICKS) this.#undo(running, stuckError());
  }

  #stopTicking(): void {
    this.#ticker?.cancel();
    this.#ticker = undefined;
  }

  /** The lock is kept from one transaction to the next, so what the callback has read stays true. */
  #commitAround(scope: TransactionScope): void {
    this.#connection.store.requireWriter().keepingLock((): void => {
      this.#transaction.releaseSavepoint();
      this.#commit();
      this.#transaction = this.#connection.begin();
      this.#transaction.beginSavepoint();
      scope.moveTo(this.#transaction);
    });
  }

  #commit(): void {
    const connection = this.#connection;
    const writer = connection.store.requireWriter();
    // Of two syncs in the background, one could take the report of a lost write from the other.
    const mode = this.#isSyncing ? 'now' : 'async';
    if (connection.commit(mode) && mode === 'async' && !connection.settings.isRelaxed) {
      this.#isSyncing = true;
      this.#synced = writer.syncAsync();
    }
    const held = this.#held;
    this.#held = [];
    const resolveAll = (): void => {
      this.#isSyncing = false;
      for (const [callback, result] of held) callback.resolve(result);
    };
    if (this.#synced === undefined) return resolveAll();
    this.#synced.then(resolveAll, (error: unknown): void => {
      for (const [callback] of held) callback.reject(error);
    });
  }

  #end(): void {
    this.#hasEnded = true;
    this.#stopTicking();
    this.#tracker.stop();
    this.#onEnd(this.#startedCount, this.#synced);
  }

  #guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.abort(error);
    }
  }
}

function stuckError(): Error {
  return invalid(
    `a db.writeAsync() callback was undone after awaiting for ${(STUCK_TICKS * TICK_MS) / 1000} s ` +
      'while other writes, which it may be waiting for, waited for it. Await other writes and ' +
      'slow work before the call',
  );
}
