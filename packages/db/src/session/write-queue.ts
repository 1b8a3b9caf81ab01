import { invalid, TreeringError } from '@treering/core';
import type { AsyncContext, Host, StoreWriter } from '@treering/store';
import { SLICE_MS } from '@treering/upkeep';
import type { Connection, ConnectionEvent } from './connection';
import type { TransactionScope } from './transaction-scope';
import { type Callback, WriteGroup } from './write-group';

const LOCK_POLL_MS = 1;
/** A handle that takes turn after turn leaves the lock free this often, for those not in its line. */
const LONGEST_STREAK_MS = 50;
const GAP_MS = 3 * LOCK_POLL_MS;

/** Whether a call may join the group before it, must start a group, or needs the lock alone. */
type Company = 'joins' | 'leads' | 'alone';

interface Call extends Callback {
  readonly company: Company;
  readonly queuedAtMs: number;
}

/**
 * - `idle`: nobody waits.
 * - `due`: `#advance` will be called, after a microtask, a pause or a sync.
 * - `blocked`: a transaction from `begin()` is open, and its end makes the queue due.
 * - `serving`: a turn is under way, and its end makes the queue due.
 */
type State = 'idle' | 'due' | 'blocked' | 'serving';

/**
 * Gives turns at writing to all that wait without blocking the thread.
 *
 * The fairness rule: turns go in the order of the calls, and a turn serves only calls that were
 * waiting when it began. Between two turns, a handle that waits for the lock goes first, and so
 * does the event loop once it has waited for a slice. docs/internals/write-queue.md has the rest.
 */
export class WriteQueue {
  readonly #connection: Connection;
  readonly #host: Host;
  readonly #tracker: AsyncContext<Callback | undefined>;
  #state: State = 'idle';
  #line: Call[] = [];
  #group: WriteGroup | undefined = undefined;
  /** While there are any, no call is admitted. */
  readonly #closers: (() => void)[] = [];
  /** When the first turn since the event loop last ran began. */
  #sliceStartMs: number | undefined = undefined;
  #lockWaitStartMs: number | undefined = undefined;
  #streakStartMs: number = 0;
  #turnEndMs: number = -Infinity;

  constructor(connection: Connection) {
    this.#connection = connection;
    this.#host = connection.store.host;
    this.#tracker = this.#host.asyncContext();
  }

  /** Runs `work` in a transaction, and resolves once that is committed. */
  add<T>(
    work: (scope: TransactionScope) => T | PromiseLike<T>,
    company: 'joins' | 'leads' = 'joins',
  ): Promise<T> {
    this.refuseNesting('db.writeAsync()');
    return this.#enqueue(work, company);
  }

  /** Runs `work` with the writer's lock and no transaction open. It must not be async. */
  inTurn<T>(work: () => T): Promise<T> {
    return this.#enqueue(work, 'alone');
  }

  /** Admits no more calls, and runs `close` after those that are waiting. */
  closeAfter(close: () => void): Promise<void> {
    return new Promise((resolve: () => void, reject: (error: unknown) => void): void => {
      this.refuseNesting('db.closeAsync()');
      this.#closers.push((): void => settle(close, resolve, reject));
      if (this.#state === 'idle') this.#advanceAfter(Promise.resolve());
    });
  }

  /** Throws inside a callback, where waiting for the queue would be waiting for itself. */
  refuseNesting(call: string): void {
    if (!this.#group?.isCallerInside) return;
    throw invalid(`${call} inside db.writeAsync() would wait for itself. Use the tx that you have`);
  }

  notice(event: ConnectionEvent): void {
    if (event === 'close' && this.#state !== 'idle') {
      const error = this.#closedError('is closed');
      this.#group?.abort(error);
      this.#rejectAll(error);
    }
    if (this.#state === 'blocked') this.#advanceAfter(Promise.resolve());
  }

  #enqueue<T>(work: (scope: TransactionScope) => unknown, company: Company): Promise<T> {
    let call: Call | undefined;
    const outcome = new Outcome<T>((resolve: (result: T) => void, reject: Call['reject']): void => {
      this.#connection.store.requireWriter();
      if (this.#closers.length > 0) throw this.#closedError('is being closed');
      call = {
        work,
        asCaller: this.#tracker.capture(),
        resolve: resolve as Call['resolve'],
        reject,
        hasStarted: false,
        result: undefined,
        company,
        queuedAtMs: this.#connection.settings.takesTurns ? this.#host.now() : 0,
      };
      this.#line.push(call);
      if (this.#state === 'idle') this.#advanceAfter(gather());
    });
    return outcome.heldUpBy((): WriteGroup | undefined =>
      call?.hasStarted === false && this.#group?.isCallerInside ? this.#group : undefined,
    );
  }

  #advanceAfter(wait: Promise<unknown>): void {
    this.#state = 'due';
    wait.then(this.#advance, this.#advance);
  }

  /** The only way out of `due`. */
  readonly #advance = (): void => {
    try {
      if (this.#line.length === 0) return this.#rest();
      const writer = this.#connection.store.requireWriter();
      if (writer.transaction !== undefined) {
        this.#endLockWait();
        this.#state = 'blocked';
        return;
      }
      const pauseMs = this.#giveWay() ?? this.#pollLock(writer);
      if (pauseMs === undefined) this.#serve(writer);
      else this.#advanceAfter(this.#host.pause(pauseMs));
    } catch (error) {
      this.#rejectAll(error);
      this.#advanceAfter(Promise.resolve());
    }
  };

  #rest(): void {
    this.#endLockWait();
    this.#state = 'idle';
    for (const close of this.#closers.splice(0)) close();
  }

  /** How long to pause for the sake of others, if at all. */
  #giveWay(): number | undefined {
    const nowMs = this.#host.now();
    if (nowMs - this.#turnEndMs >= GAP_MS) this.#streakStartMs = nowMs;
    if (this.#connection.settings.takesTurns && nowMs - this.#streakStartMs >= LONGEST_STREAK_MS) {
      this.#turnEndMs = -Infinity;
      return GAP_MS;
    }
    if (this.#sliceStartMs !== undefined) {
      return nowMs - this.#sliceStartMs < SLICE_MS ? undefined : 0;
    }
    this.#sliceStartMs = nowMs;
    void this.#host.pause().then((): void => (this.#sliceStartMs = undefined));
    return undefined;
  }

  /** Takes the lock, or says how long to pause. Each call waits for its own `lockTimeoutMs`. */
  #pollLock(writer: StoreWriter): number | undefined {
    const { settings } = this.#connection;
    if (!settings.takesTurns) return undefined;
    const nowMs = this.#host.now();
    const startMs = (this.#lockWaitStartMs ??= nowMs);
    const isOverdue = ({ queuedAtMs }: Call): boolean =>
      nowMs - Math.max(startMs, queuedAtMs) >= settings.lockTimeoutMs;
    if (writer.pollLock(nowMs - startMs, !isOverdue(this.#line[0]))) return undefined;
    for (const call of this.#takeWhile(isOverdue)) call.reject(writer.lockedError());
    if (this.#line.length === 0) this.#endLockWait();
    return LOCK_POLL_MS;
  }

  #endLockWait(): void {
    if (this.#lockWaitStartMs !== undefined) this.#connection.store.writer?.leaveLine();
    this.#lockWaitStartMs = undefined;
  }

  #serve(writer: StoreWriter): void {
    const [first] = this.#line;
    this.#endLockWait();
    this.#state = 'serving';
    if (first.company === 'alone') {
      this.#line.shift();
      const work = (): unknown => first.asCaller(first.work as () => unknown);
      settle(() => writer.keepingLock(work), first.resolve, first.reject);
      return this.#endTurn(undefined);
    }
    const connection = this.#connection;
    const transaction = connection.begin();
    const callbacks = this.#takeWhile((call: Call) => call === first || call.company === 'joins');
    const onEnd = (startedCount: number, synced: Promise<void> | undefined): void => {
      this.#group = undefined;
      this.#line = callbacks.slice(startedCount).concat(this.#line);
      this.#endTurn(synced);
    };
    this.#group = new WriteGroup(connection, transaction, this.#tracker, callbacks, onEnd);
    this.#group.run();
  }

  #endTurn(synced: Promise<void> | undefined): void {
    const end = (): Promise<void> => {
      this.#turnEndMs = this.#host.now();
      return gather();
    };
    this.#advanceAfter(synced === undefined ? end() : synced.then(end));
  }

  #takeWhile(holds: (call: Call) => boolean): Call[] {
    const end = this.#line.findIndex((call: Call): boolean => !holds(call));
    return this.#line.splice(0, end < 0 ? Infinity : end);
  }

  #rejectAll(error: unknown): void {
    for (const call of this.#line.splice(0)) call.reject(error);
  }

  #closedError(state: string): TreeringError {
    return new TreeringError('CLOSED', `the database (${this.#connection.name}) ${state}`);
  }
}

/** A promise that tells when it is awaited, which `await` reveals only to a subclass. */
class Outcome<T> extends Promise<T> {
  /** The group whose running callback is both the caller and ahead of this write, if any. */
  #blocker: (() => WriteGroup | undefined) | undefined = undefined;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  heldUpBy(blocker: (() => WriteGroup | undefined) | undefined): this {
    this.#blocker = blocker;
    return this;
  }

  override then<A = T, B = never>(
    onResult?: ((result: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const chained = super.then(onResult, onError);
    const group = this.#blocker?.();
    if (group === undefined) return chained;
    // To chain is not yet to wait, but the chain may be awaited in its turn.
    if (!isResolver(onResult) || !isResolver(onError)) return this.#passOn(chained);
    group.noteAwaitOfLater();
    return chained;
  }

  /** The inherited one would call `then` just as `await` does. */
  override finally(onEnd?: (() => void) | null): Promise<T> {
    const chained = super.then().finally(onEnd);
    return this.#blocker?.() === undefined ? chained : this.#passOn(chained);
  }

  #passOn<R>(chained: Promise<R>): Promise<R> {
    return new Outcome<R>((resolve) => resolve(chained)).heldUpBy(this.#blocker);
  }
}

/** Whether the engine made it to settle another promise, as it does for `await`. */
function isResolver(handler: unknown): boolean {
  return (
    typeof handler === 'function' && handler.name === '' && /\[native code]/.test(`${handler}`)
  );
}

/** Lets calls join the next group: those made together, and those that follow on the last commit. */
async function gather(): Promise<void> {
  // An awaited `Outcome` takes two microtasks to reach its caller.
  await undefined;
  await undefined;
}

function settle<T>(work: () => T, resolve: (result: T) => void, reject: Call['reject']): void {
  try {
    resolve(work());
  } catch (error) {
    reject(error);
  }
}
