import { invalid, isBytes, renderValue } from '@treering/core';
import { isAsyncIterable, requireList } from '../api/arguments';

export type ByteSource = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

type Step = { readonly done?: boolean; readonly value?: unknown };

interface Tap {
  next(): Step | Promise<Step>;
  stop(reason: unknown): unknown;
}

/** The pieces of a caller's source, with a way to stop waiting for one that has stalled. */
export class Inflow {
  readonly #tap: Tap;
  #first: Promise<Step> | undefined;
  #failure: { readonly reason: unknown } | undefined = undefined;
  /** Rejects whatever is being waited for. */
  #interrupt: ((reason: unknown) => void) | undefined = undefined;

  constructor(source: ByteSource) {
    this.#tap = tapOf(source);
    // A Node stream that fails with nobody reading it ends the process, and our turn may be far off.
    this.#first = this.#step();
    this.#first.catch((): void => {});
  }

  /**
   * The outcome of queued `work`. A failure before it calls `start` is reported at once; after that,
   * only the work knows whether it has committed.
   */
  whenStarted<T>(work: (start: () => void) => Promise<T>): Promise<T> {
    return this.#interruptible((): Promise<T> =>
      work((): void => {
        this.#requireSound();
        this.#interrupt = undefined;
      }),
    );
  }

  /** The source may reuse a piece once the next is asked for. */
  async next(): Promise<Uint8Array | undefined> {
    const first = this.#first;
    this.#first = undefined;
    const { done, value } = await this.#interruptible((): Promise<Step> => first ?? this.#step());
    this.#requireSound();
    if (done) return undefined;
    if (isBytes(value)) return value;
    throw invalid(`setStream() takes pieces that are Uint8Arrays, not ${renderValue(value)}`);
  }

  /** Ends the wait, and tells the source that nothing more will be read. */
  fail(reason: unknown): void {
    if (this.#failure !== undefined) return;
    this.#failure = { reason };
    this.#interrupt?.(reason);
    // Not awaited, as a stalled source may never answer; and the first error is the one to report.
    Promise.resolve()
      .then((): unknown => this.#tap.stop(reason))
      .catch((): void => {});
  }

  async #step(): Promise<Step> {
    return this.#tap.next();
  }

  #interruptible<T>(wait: () => Promise<T>): Promise<T> {
    return new Promise((resolve: (result: T) => void, reject: (reason: unknown) => void): void => {
      this.#requireSound();
      this.#interrupt = reject;
      wait().then(resolve, reject);
    });
  }

  #requireSound(): void {
    if (this.#failure !== undefined) throw this.#failure.reason;
  }
}

/** An iterator's `return` waits behind a pending `next`, so streams are stopped in their own way. */
function tapOf(source: ByteSource): Tap {
  const stream = source as Partial<ReadableStream & { destroy(): void }> | undefined;
  if (typeof stream?.getReader === 'function') {
    const reader = (stream as ReadableStream).getReader();
    return {
      next: (): Promise<Step> => reader.read(),
      stop: (reason: unknown): unknown => reader.cancel(reason),
    };
  }
  const isAsync = isAsyncIterable<Uint8Array>(source);
  if (!isAsync) requireList(source, 'setStream()', 'a stream or a list of pieces');
  const iterator = isAsync ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  return {
    next: (): Step | Promise<Step> => iterator.next(),
    stop(): unknown {
      stream?.destroy?.();
      return iterator.return?.();
    },
  };
}
