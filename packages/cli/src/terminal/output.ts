import type { Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ClosedPipe, hasCode, ioError } from '../errors';
import { printable } from './text';

const BATCH_CHARS = 64 * 1024;
const CLOSED_PIPE_CODES = ['EPIPE', 'EOF', 'ECONNRESET', 'ERR_STREAM_DESTROYED'];

/** Settles as `work` does, or rejects as soon as the signal is aborted. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise<T>((resolve, reject): void => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    work.then(resolve, reject).finally((): void => signal.removeEventListener('abort', abort));
  });
}

/** Writes lines no faster than they are read. Every line is escaped here, so none can be missed. */
export class Output {
  readonly #stream: Writable;
  readonly #name: string;
  readonly #signal: AbortSignal;

  constructor(stream: Writable, name: string, signal: AbortSignal) {
    this.#stream = stream;
    this.#name = name;
    this.#signal = signal;
    // Each write's callback gets the error too.
    stream.on('error', (): void => {});
  }

  /** A line is its text, or cells to be separated by tabs. */
  async lines(lines: Iterable<string | readonly string[]>): Promise<void> {
    let batch = '';
    try {
      for (const line of lines) {
        batch += `${typeof line === 'string' ? printable(line) : line.map(printable).join('\t')}\n`;
        if (batch.length < BATCH_CHARS) continue;
        const full = batch;
        batch = '';
        await this.raw(full);
      }
    } finally {
      // What was read before a damaged page is still worth having.
      if (batch !== '') await this.raw(batch);
    }
  }

  /** Writes without escaping. */
  async raw(data: string | Uint8Array): Promise<void> {
    const written = new Promise<void>((resolve, reject): void => {
      this.#stream.write(data, (error: Error | null | undefined): void =>
        error ? reject(this.#explain(error)) : resolve(),
      );
    });
    await unlessAborted(written, this.#signal);
    // Writes to a file finish without a turn of the event loop, in which Ctrl-C would be noticed.
    await nextTurn();
  }

  #explain(error: Error): Error {
    const isClosed = CLOSED_PIPE_CODES.some((code: string): boolean => hasCode(error, code));
    if (isClosed) return new ClosedPipe();
    return hasCode(error, 'IO') ? error : ioError(`write ${this.#name}`, error);
  }
}
