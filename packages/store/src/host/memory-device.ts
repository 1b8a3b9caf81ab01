import type { Device } from './device';
import { checkOffset, closedError, ioError } from './file-device';

const CHUNK_BYTES = 256 * 1024;

/**
 * A device in memory. It is cut into chunks, so growing copies at most one of them. A chunk may
 * be short or missing, and what it lacks reads as zeros, so a small device takes little room.
 */
export class MemoryDevice implements Device {
  readonly name: string;
  readonly #chunks: Map<number, Uint8Array> = new Map();
  #sizeBytes: number = 0;
  #closed: boolean = false;

  /** Copies `initial`. */
  constructor(initial?: Uint8Array, name: string = 'memory') {
    this.name = name;
    if (initial !== undefined) this.write(initial, 0);
  }

  read(target: Uint8Array, offset: number): number {
    this.#checkOpen();
    checkOffset(this.name, offset);
    const count = Math.max(0, Math.min(target.length, this.#sizeBytes - offset));
    for (let done = 0; done < count;) {
      const start = (offset + done) % CHUNK_BYTES;
      const length = Math.min(count - done, CHUNK_BYTES - start);
      const chunk = this.#chunks.get(Math.floor((offset + done) / CHUNK_BYTES));
      const stored = chunk?.subarray(start, start + length);
      if (stored !== undefined) target.set(stored, done);
      const storedBytes = stored?.length ?? 0;
      if (storedBytes < length) target.fill(0, done + storedBytes, done + length);
      done += length;
    }
    return count;
  }

  write(source: Uint8Array, offset: number): void {
    this.#checkOpen();
    checkOffset(this.name, offset);
    for (let done = 0; done < source.length;) {
      const start = (offset + done) % CHUNK_BYTES;
      const length = Math.min(source.length - done, CHUNK_BYTES - start);
      const chunk = this.#reserve(Math.floor((offset + done) / CHUNK_BYTES), start + length);
      chunk.set(length === source.length ? source : source.subarray(done, done + length), start);
      done += length;
      this.#sizeBytes = Math.max(this.#sizeBytes, offset + done);
    }
  }

  sync(): void {
    this.#checkOpen();
  }

  async syncAsync(): Promise<void> {
    this.#checkOpen();
  }

  size(): number {
    this.#checkOpen();
    return this.#sizeBytes;
  }

  truncate(sizeBytes: number): void {
    this.#checkOpen();
    checkOffset(this.name, sizeBytes);
    for (const [index, chunk] of this.#chunks) {
      const keptBytes = sizeBytes - index * CHUNK_BYTES;
      if (keptBytes <= 0) this.#chunks.delete(index);
      else chunk.fill(0, keptBytes);
    }
    this.#sizeBytes = sizeBytes;
  }

  /** Lets go of the contents, so call `toBytes` first. */
  close(): void {
    this.#closed = true;
    this.#chunks.clear();
  }

  /** A copy of the contents. */
  toBytes(): Uint8Array {
    const bytes = allocate(this.size());
    this.read(bytes, 0);
    return bytes;
  }

  #reserve(index: number, neededBytes: number): Uint8Array {
    const chunk = this.#chunks.get(index);
    if (chunk !== undefined && chunk.length >= neededBytes) return chunk;
    const doubled = Math.min(CHUNK_BYTES, Math.max(neededBytes, 2 * (chunk?.length ?? 0)));
    const grown = allocate(index === 0 ? doubled : CHUNK_BYTES);
    if (chunk !== undefined) grown.set(chunk);
    this.#chunks.set(index, grown);
    return grown;
  }

  #checkOpen(): void {
    if (this.#closed) throw closedError('the database in memory');
  }
}

function allocate(sizeBytes: number): Uint8Array {
  try {
    return new Uint8Array(sizeBytes);
  } catch (error) {
    throw ioError(`allocate ${sizeBytes} bytes of memory`, error);
  }
}
