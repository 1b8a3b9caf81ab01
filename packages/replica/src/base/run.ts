// The life of a publisher or follower: its pauses, its retries, and those who wait for it.
import { hasCode, invalid, renderValue, requireFunction, TreeringError } from '@treering/core';
import type { Host } from '@treering/store';
import type { Replication, ReplicationOptions } from './api';
import { messageOf } from './errors';

/** Short, as a publisher may share its event loop with the writer. */
const SLICE_MS = 2;
/** A pause cannot be cancelled, and keeps the process alive. */
const LONGEST_PAUSE_MS = 250;
const FIRST_RETRY_MS = 20;
const LONGEST_RETRY_MS = 1000;
/** For how long work that is meant to end waits for a target that has failed. */
const PATIENCE_MS = 10_000;
/** After so long without news, the last measure of the lag is out of date. */
const LAG_LIFE_MS = 2000;

interface Waiter {
  /** Absent for one who waits for a whole round. */
  readonly revision?: number;
  resolve(): void;
  reject(error: unknown): void;
}

/** Unwinds work that is no longer wanted. */
class Stopped extends Error {}

export class Run implements Replication {
  revision: number | undefined = undefined;
  sentBytes: number = 0;
  readonly host: Host;
  /** Whether it ends after the next round. */
  isEnding: boolean;
  /** Whether `close` has been called. */
  isClosing: boolean = false;
  /** Whether `close` has nothing to finish. */
  stopsAtClose: boolean = false;
  readonly #name: string;
  readonly #signal: AbortSignal | undefined;
  readonly #onWarning: (message: string) => void;
  readonly #waiters: Set<Waiter> = new Set();
  #done: Promise<void> = Promise.resolve();
  #end: { readonly error: unknown } | undefined = undefined;
  #isObserved: boolean = false;
  #isStopped: boolean = false;
  #hasReachedTarget: boolean = false;
  #lastWarning: string | undefined = undefined;
  #sliceEndMs: number = 0;
  #roundStartMs: number | undefined;
  #measured: { readonly lagMs: number; readonly atMs: number } = { lagMs: 0, atMs: 0 };
  #wasRung: boolean = false;
  #wake: (() => void) | undefined = undefined;

  /** `name` is a subject for messages, such as "the follower of replica.db". */
  constructor(
    host: Host,
    name: string,
    { signal, onWarning }: ReplicationOptions,
    lasts: 'once' | 'until closed',
  ) {
    if (signal !== undefined && typeof signal?.throwIfAborted !== 'function')
      throw invalid(`signal must be an AbortSignal, not ${renderValue(signal)}`);
    if (onWarning !== undefined) requireFunction(onWarning, 'onWarning');
    this.host = host;
    this.isEnding = lasts === 'once';
    this.#name = name;
    this.#signal = signal;
    this.#onWarning = onWarning ?? ((message: string): void => host.warn(message));
    this.#roundStartMs = host.now();
  }

  get done(): Promise<void> {
    this.#isObserved = true;
    return this.#done;
  }

  get lagMs(): number {
    const [now, { lagMs, atMs }] = [this.host.now(), this.#measured];
    const waitedMs = now - (this.#roundStartMs ?? now);
    return Math.round(Math.max(waitedMs, now - atMs < LAG_LIFE_MS ? lagMs : 0));
  }

  get isStopping(): boolean {
    return this.#isStopped || this.#signal?.aborted === true;
  }

  get isPauseDue(): boolean {
    return this.host.now() >= this.#sliceEndMs;
  }

  reached(revision: number): Promise<void> {
    if (!Number.isSafeInteger(revision) || revision < 0)
      return Promise.reject(invalid(`reached() takes a revision, not ${renderValue(revision)}`));
    return (this.revision ?? -1) >= revision ? Promise.resolve() : this.#wait(revision);
  }

  caughtUp(): Promise<void> {
    return this.#wait(undefined);
  }

  close(): Promise<void> {
    this.isClosing = this.isEnding = true;
    this.#isStopped ||= this.stopsAtClose;
    this.ring();
    return this.done;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  start(work: () => Promise<void>, cleanUp: () => Promise<void>): this {
    this.#done = this.#carryOut(work, cleanUp);
    this.#done.catch((error: unknown): void => {
      // Nobody must go on believing that there is a backup.
      if (!this.#isObserved && !this.#signal?.aborted)
        this.warn(`${this.#name} has stopped: ${messageOf(error)}`);
    });
    return this;
  }

  /** Throws if the work is to stop at once. */
  check(): void {
    this.#signal?.throwIfAborted();
    if (this.#isStopped) throw new Stopped();
  }

  stop(): void {
    this.#isStopped = true;
    this.ring();
  }

  /** Trouble that lasts is told once. */
  warn(message: string): void {
    if (message !== this.#lastWarning) this.#onWarning((this.#lastWarning = message));
  }

  /** Call it before looking for work, and what it returns when all that was found is done. */
  beginRound(): () => void {
    const waiters = [...this.#waiters].filter(({ revision }: Waiter) => revision === undefined);
    this.#roundStartMs ??= this.host.now();
    this.#wasRung = false;
    return (): void => {
      this.#roundStartMs = this.#lastWarning = undefined;
      for (const waiter of waiters) this.#release(waiter);
    };
  }

  advance(revision: number, lagMs: number): void {
    this.revision = revision;
    this.#measured = { lagMs, atMs: this.host.now() };
    for (const waiter of this.#waiters)
      if ((waiter.revision ?? Infinity) <= revision) this.#release(waiter);
  }

  /** Ends the present rest, or the next. */
  readonly ring = (): void => {
    this.#wasRung = true;
    this.#wake?.();
  };

  /** Waits between rounds, and lets the event loop run in any case. */
  async rest(ms: number): Promise<void> {
    const endMs = this.host.now() + ms;
    do {
      const pauseMs = this.#wasRung ? 0 : Math.min(endMs - this.host.now(), LONGEST_PAUSE_MS);
      await new Promise<void>((resolve: () => void): void => {
        this.#wake = resolve;
        void this.host.pause(Math.max(pauseMs, 0)).then(resolve);
      });
      this.check();
    } while (!this.#wasRung && this.host.now() < endMs);
    this.#wasRung = false;
    this.#sliceEndMs = this.host.now() + SLICE_MS;
  }

  async pause(ms: number = 0): Promise<void> {
    await this.host.pause(ms);
    this.#sliceEndMs = this.host.now() + SLICE_MS;
    this.check();
  }

  /** Repeats a call to the target for as long as it fails with `IO`. */
  async retry<T>(call: () => Promise<T>): Promise<T> {
    let firstFailureMs: number | undefined;
    for (let pauseMs = FIRST_RETRY_MS; ; pauseMs = Math.min(2 * pauseMs, LONGEST_RETRY_MS)) {
      this.check();
      try {
        const result = await call();
        this.#hasReachedTarget = true;
        return result;
      } catch (error) {
        this.check();
        if (!hasCode(error, 'IO')) throw error;
        const failedMs = this.host.now() - (firstFailureMs ??= this.host.now());
        if (this.isEnding && (!this.#hasReachedTarget || failedMs > PATIENCE_MS)) throw error;
        this.warn(`${error.message}. Trying again`);
      }
      await this.pause(pauseMs);
    }
  }

  async #carryOut(work: () => Promise<void>, cleanUp: () => Promise<void>): Promise<void> {
    let failure: { readonly error: unknown } | undefined;
    this.#signal?.addEventListener('abort', this.ring);
    for (const step of [work, cleanUp]) {
      try {
        await step();
      } catch (error) {
        if (!(error instanceof Stopped)) failure ??= { error };
      }
      this.stop();
    }
    this.#signal?.removeEventListener('abort', this.ring);
    const at = this.revision === undefined ? 'before any revision' : `at revision ${this.revision}`;
    this.#end = failure ?? { error: new TreeringError('CLOSED', `${this.#name} ended ${at}`) };
    this.#roundStartMs = failure && this.#roundStartMs;
    this.#isObserved ||= this.#waiters.size > 0;
    for (const waiter of this.#waiters) waiter.reject(this.#end.error);
    this.#waiters.clear();
    if (failure !== undefined) throw failure.error;
  }

  #wait(revision: number | undefined): Promise<void> {
    if (this.#end !== undefined) return Promise.reject(this.#end.error);
    this.ring();
    return new Promise<void>((resolve, reject): void => {
      this.#waiters.add({ revision, resolve, reject });
    });
  }

  #release(waiter: Waiter): void {
    this.#waiters.delete(waiter);
    waiter.resolve();
  }
}
