import { invalid, renderValue, requireFunction, requireKnownOptions } from '@treering/core';
import type { Host } from '@treering/store';

/** For work that may take long. */
export interface TaskOptions {
  /** Stops the work, which then throws the signal's reason and has lost nothing. */
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: Progress) => void) | undefined;
}

export interface Progress {
  /** The stage of the work, in a word. */
  readonly phase: string;
  readonly done: number;
  /** Absent while it is not known. */
  readonly total: number | undefined;
}

/** How long work goes on before it lets the event loop run. */
export const SLICE_MS = 10;

/** The caller's hold on long work: a signal to stop it, and a listener for its progress. */
export class Task<Options extends TaskOptions = TaskOptions> {
  /** As checked: read further options from here. */
  readonly options: Options;
  readonly host: Host;
  readonly signal: AbortSignal | undefined;
  readonly #onProgress: ((progress: Progress) => void) | undefined;
  #sliceEndMs: number;

  /** `call` names the work in errors, and `moreNames` are the options that it reads itself. */
  constructor(
    host: Host,
    call: string,
    options: Options = {} as Options,
    moreNames: readonly string[] = [],
  ) {
    const names = [...moreNames, 'signal', 'onProgress'];
    options = requireKnownOptions(options, names, `the options of ${call}`);
    const { signal, onProgress } = options;
    if (signal !== undefined && typeof signal?.throwIfAborted !== 'function') {
      throw invalid(`signal must be an AbortSignal, not ${renderValue(signal)}`);
    }
    if (onProgress !== undefined) requireFunction(onProgress, 'onProgress');
    this.host = host;
    this.#sliceEndMs = host.now() + SLICE_MS;
    this.options = options;
    this.signal = signal;
    this.#onProgress = onProgress;
    this.throwIfAborted();
  }

  /** Whether the event loop has waited long enough. */
  get isPauseDue(): boolean {
    return this.host.now() >= this.#sliceEndMs;
  }

  throwIfAborted(): void {
    this.signal?.throwIfAborted();
  }

  /** Throws if the work is to stop, which the listener itself may have asked for. */
  report(phase: string, done: number, total: number | undefined): void {
    this.#onProgress?.({ phase, done, total });
    this.throwIfAborted();
  }

  /** Lets timers and I/O run. */
  async pause(delayMs: number = 0): Promise<void> {
    await this.host.pause(delayMs);
    this.#sliceEndMs = this.host.now() + SLICE_MS;
    this.throwIfAborted();
  }

  /** Settles as `work` does, or as soon as the signal aborts, however long `work` then takes. */
  unlessAborted<T>(work: Promise<T>): Promise<T> {
    const { signal } = this;
    if (signal === undefined) return work;
    return new Promise((resolve: (result: T) => void, reject: (reason: unknown) => void): void => {
      const abort = (): void => reject(signal.reason);
      signal.addEventListener('abort', abort, { once: true });
      void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
      if (signal.aborted) abort();
    });
  }
}
