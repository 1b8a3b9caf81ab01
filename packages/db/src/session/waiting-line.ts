import type { Timer } from '@treering/store';
import type { Connection } from './connection';
import type { Scope } from './scope';
import type { TransactionScope } from './transaction-scope';

/** How often to look for the commits of other threads and processes. */
const POLL_MS = 10;

/** A write that has to wait until the data allows it. */
export interface Wish<T> {
  isPossible(scope: Scope): boolean;
  perform(scope: Scope): T;
}

interface Waiter {
  readonly wish: Wish<unknown>;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** After this, an abort no longer reaches it. */
  readonly leave: () => void;
}

const lines = new WeakMap<Connection, Map<string, WaitingLine>>();

/** Performs a wish once it is possible, after those that joined the line of this name earlier. */
export function waitInLine<T>(
  connection: Connection,
  name: string,
  wish: Wish<T>,
  signal: AbortSignal | undefined,
): Promise<T> {
  const named = lines.get(connection) ?? new Map<string, WaitingLine>();
  const line = named.get(name) ?? new WaitingLine(connection, (): boolean => named.delete(name));
  lines.set(connection, named.set(name, line));
  return line.join(wish, signal);
}

/** It exists, and listens for commits, only while somebody waits or is being served. */
class WaitingLine {
  readonly #connection: Connection;
  readonly #onEnd: () => void;
  readonly #waiters: Set<Waiter> = new Set();
  readonly #timer: Timer | undefined;
  #isServing: boolean = false;

  /** A listener runs in the middle of a commit, so it must leave the database alone until later. */
  readonly #wake = (): void => {
    void Promise.resolve().then((): Promise<void> => this.#serve());
  };

  constructor(connection: Connection, onEnd: () => void) {
    this.#connection = connection;
    this.#onEnd = onEnd;
    connection.listeners.add(this.#wake);
    this.#timer = connection.store.isExclusive
      ? undefined
      : connection.store.host.every(POLL_MS, this.#wake);
  }

  join<T>(wish: Wish<T>, signal: AbortSignal | undefined): Promise<T> {
    return new Promise((resolve: (result: T) => void, reject: (error: unknown) => void): void => {
      const leave = (): void => {
        this.#waiters.delete(waiter);
        signal?.removeEventListener('abort', abort);
      };
      const abort = (): void => {
        turnAway(waiter, signal?.reason);
        this.#wake();
      };
      const waiter: Waiter = { wish, resolve: resolve as (result: unknown) => void, reject, leave };
      signal?.addEventListener('abort', abort);
      this.#waiters.add(waiter);
      void this.#serve();
    });
  }

  /** It looks again after every await, so a wake-up that finds it busy is not missed. */
  async #serve(): Promise<void> {
    if (this.#isServing) return;
    this.#isServing = true;
    while (this.#waiters.size > 0) {
      const [first] = this.#waiters;
      const served = new Map<Waiter, unknown>();
      try {
        if (!first.wish.isPossible(this.#connection)) break;
        await this.#connection.queue.add((scope: TransactionScope) => this.#perform(scope, served));
        for (const [waiter, result] of served) waiter.resolve(result);
      } catch (error) {
        for (const waiter of served.size > 0 ? served.keys() : [first]) turnAway(waiter, error);
      }
    }
    // An ended line stays busy for good, as a new one may have taken its name.
    if (this.#waiters.size > 0) this.#isServing = false;
    else this.#end();
  }

  /** Serves as many as it can in one commit. Another writer may have been quicker, so it asks again. */
  #perform(scope: TransactionScope, served: Map<Waiter, unknown>): void {
    for (const waiter of this.#waiters) {
      try {
        if (!waiter.wish.isPossible(scope)) return;
        // From here the commit alone decides, or an abort would lose an item that has been taken.
        waiter.leave();
        served.set(waiter, waiter.wish.perform(scope));
      } catch (error) {
        turnAway(waiter, error);
      }
    }
  }

  #end(): void {
    this.#timer?.cancel();
    this.#connection.listeners.delete(this.#wake);
    this.#onEnd();
  }
}

function turnAway(waiter: Waiter, error: unknown): void {
  waiter.leave();
  waiter.reject(error);
}
