import { createReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { TreeringError } from '@treering/db';
import type { Context } from '../context';
import { statsOf } from '../databases';
import { Interrupted, invalid, ioError, tooLarge } from '../errors';
import { unlessAborted } from '../terminal/output';
import type { Texts } from './chunks';
import { type Decoding, decodeText } from './decode';
import { extensionOf, gunzipped } from './gzip';

const MAX_VALUE_BYTES = 2 ** 30;

/** A file to be read once from start to end, or standard input for "-". */
export class Input {
  readonly name: string;
  readonly #context: Context;
  readonly #path: string | undefined;
  readonly #totalBytes: number | undefined;

  constructor(context: Context, path: string) {
    this.#context = context;
    this.#path = path === '-' ? undefined : path;
    this.name = this.#path ?? 'standard input';
    if (this.#path === undefined) return;
    const stats = statsOf(path);
    if (stats === undefined) throw new TreeringError('NOT_FOUND', `${path} does not exist`);
    if (stats.isDirectory()) throw invalid(`${path} is a folder, not a file`);
    this.#totalBytes = stats.size;
  }

  /** In lower case, and before any ".gz". */
  get extension(): string {
    return extensionOf(this.#path ?? '');
  }

  /** Its text, unpacked if it is gzip. */
  text(decoding: Decoding): Texts {
    return decodeText(gunzipped(this.#chunks(), this.name), this.name, decoding);
  }

  async whole(): Promise<Uint8Array> {
    const chunks: Uint8Array[] = [];
    let sizeBytes = 0;
    for await (const chunk of this.#chunks()) {
      chunks.push(chunk);
      if (Math.max((sizeBytes += chunk.length), this.#totalBytes ?? 0) <= MAX_VALUE_BYTES) continue;
      throw tooLarge(`${this.name} is larger than a value may be, 1 GiB`);
    }
    return Buffer.concat(chunks);
  }

  async *#chunks(): AsyncGenerator<Uint8Array> {
    const { host, signal, progress } = this.#context;
    const stream: Readable = this.#path === undefined ? host.stdin : createReadStream(this.#path);
    const chunks = stream[Symbol.asyncIterator]();
    let done = 0;
    try {
      for (let step; !(step = await unlessAborted(chunks.next(), signal)).done;) {
        const chunk = step.value as Uint8Array;
        progress.update({
          phase: 'reading',
          done: (done += chunk.length),
          total: this.#totalBytes,
        });
        yield chunk;
      }
    } catch (error) {
      throw error instanceof Interrupted ? error : ioError(`read ${this.name}`, error);
    } finally {
      stream.destroy();
    }
  }
}
