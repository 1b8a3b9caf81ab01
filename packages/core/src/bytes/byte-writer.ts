import { copyBytes, copyOf, type Memory, writeUint16, writeUint32, writeUint48 } from './bytes';

/** The first `length` bytes of `bytes`. Hot paths pass these, as making a view costs an allocation. */
export interface ByteSpan extends Memory {
  readonly length: number;
}

export function spanOf(bytes: Uint8Array): ByteSpan {
  return { bytes, length: bytes.length };
}

const INITIAL_BYTES = 64;
const RETAINED_BYTES = 256 * 1024;

/** A growing buffer, meant to be reused: `reset`, write, then read it as a span. */
export class ByteWriter implements ByteSpan {
  bytes: Uint8Array = new Uint8Array(INITIAL_BYTES);
  words: DataView | undefined = undefined;
  length: number = 0;

  /** One that will be used many times, so that a view for going by words pays. */
  static scratch(): ByteWriter {
    const writer = new ByteWriter();
    writer.words = new DataView(writer.bytes.buffer);
    return writer;
  }

  reset(): this {
    // One huge value must not leave its buffer behind for good.
    if (this.bytes.length > RETAINED_BYTES) this.#adopt(new Uint8Array(INITIAL_BYTES));
    this.length = 0;
    return this;
  }

  /** Makes room for `count` more bytes and returns the buffer, which may be a new one. */
  reserve(count: number): Uint8Array {
    const needed = this.length + count;
    if (needed > this.bytes.length) {
      const grown = new Uint8Array(Math.max(needed, this.bytes.length * 2));
      copyBytes(this.bytes, 0, this.length, grown, 0);
      this.#adopt(grown);
    }
    return this.bytes;
  }

  uint8(value: number): this {
    this.reserve(1)[this.length++] = value;
    return this;
  }

  uint16(value: number): this {
    writeUint16(this.reserve(2), this.length, value);
    this.length += 2;
    return this;
  }

  uint32(value: number): this {
    writeUint32(this.reserve(4), this.length, value);
    this.length += 4;
    return this;
  }

  uint48(value: number): this {
    writeUint48(this.reserve(6), this.length, value);
    this.length += 6;
    return this;
  }

  /** Seven bits a byte, lowest first; the top bit says that more follow. */
  varint(value: number): this {
    for (; value >= 0x80; value = Math.floor(value / 0x80)) this.uint8((value % 0x80) | 0x80);
    return this.uint8(value);
  }

  append(source: Uint8Array, start: number = 0, end: number = source.length): this {
    copyBytes(source, start, end, this.reserve(end - start), this.length);
    this.length += end - start;
    return this;
  }

  /** A varint length, then the bytes. */
  sized(source: Uint8Array): this {
    return this.varint(source.length).append(source);
  }

  /** What was written, valid until the next write. */
  view(): Uint8Array {
    return this.bytes.subarray(0, this.length);
  }

  copy(): Uint8Array {
    return copyOf(this.bytes, 0, this.length);
  }

  #adopt(bytes: Uint8Array): void {
    this.bytes = bytes;
    this.words &&= new DataView(bytes.buffer);
  }
}
