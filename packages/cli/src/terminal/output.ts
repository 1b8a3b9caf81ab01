import { setImmediate as nextTurn } from 'node:timers/promises';
import { ClosedPipe, hasCode, ioError } from '../errors';
import type { OutputStream } from '../host';
import { printable, printableLines } from './text';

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

export type Chunks = Iterable<string> | AsyncIterable<Uint8Array>;

/** Its text, or cells to be separated by tabs. */
type Line = string | readonly string[];

export function* escaped(lines: Iterable<Line>): Generator<string> {
  for (const line of lines) {
    yield `${typeof line === 'string' ? printable(line) : line.map(printable).join('\t')}\n`;
  }
}

/** Joins short texts, so that they take few writes. */
export function* batched(texts: Iterable<string>): Generator<string> {
  let batch = '';
  try {
    for (const text of texts) {
      if ((batch += text).length < BATCH_CHARS) continue;
      yield batch;
      batch = '';
    }
  } catch (error) {
    // What was read before a damaged page is still worth having.
    if (batch !== '') yield batch;
    throw error;
  }
  if (batch !== '') yield batch;
}

/** Writes no faster than it is read. Every line is escaped here, so none can be missed. */
export class Output {
  readonly #stream: OutputStream;
  readonly #name: string;
  readonly #signal: AbortSignal;

  constructor(stream: OutputStream, name: string, signal: AbortSignal) {
    this.#stream = stream;
    this.#name = name;
    this.#signal = signal;
    // Each write's callback gets the error too.
    stream.on('error', (): void => {});
  }

  lines(lines: Iterable<Line>): Promise<void> {
    return this.all(batched(escaped(lines)));
  }

  /** Text in a format that has no escapes, such as CSV. Only a terminal gets them all the same. */
  verbatim(texts: Iterable<string>): Promise<void> {
    return this.all(batched(this.#stream.isTTY ? forTerminal(texts) : texts));
  }

  /** Writes without escaping. */
  async all(chunks: Chunks): Promise<void> {
    for await (const chunk of chunks) await this.raw(chunk);
  }

  /** Writes without escaping. */
  async raw(data: string | Uint8Array): Promise<void> {
    // Node 22.7.0 would at times write text as Latin-1.
    const bytes = typeof data === 'string' ? new TextEncoder().encode(data) : data;
    const written = new Promise<void>((resolve, reject): void => {
      this.#stream.write(bytes, (error: Error | null | undefined): void =>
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

function* forTerminal(texts: Iterable<string>): Generator<string> {
  for (const text of texts) yield text.split('\t').map(printableLines).join('\t');
}
