import { corrupt } from '../errors';
import { copyOf, readUint16, readUint32, readUint48 } from './bytes';

const MAX_VARINT_BYTES = 7;

/** Reads what a `ByteWriter` wrote. Stored bytes are not trusted: running off the end is `CORRUPT`. */
export class ByteReader {
  readonly #bytes: Uint8Array;
  readonly #what: string;
  #at: number = 0;

  /** `what` names the bytes in errors, such as "a collection header". */
  constructor(bytes: Uint8Array, what: string) {
    this.#bytes = bytes;
    this.#what = what;
  }

  get remaining(): number {
    return this.#bytes.length - this.#at;
  }

  uint8(): number {
    return this.#bytes[this.#advance(1)];
  }

  uint16(): number {
    return readUint16(this.#bytes, this.#advance(2));
  }

  uint32(): number {
    return readUint32(this.#bytes, this.#advance(4));
  }

  uint48(): number {
    return readUint48(this.#bytes, this.#advance(6));
  }

  varint(): number {
    let value = 0;
    for (let index = 0, scale = 1; index < MAX_VARINT_BYTES; index++, scale *= 0x80) {
      const byte = this.uint8();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw corrupt(`${this.#what} holds a number that is too long`);
  }

  /** A copy of the next `count` bytes. */
  take(count: number): Uint8Array {
    const start = this.#advance(count);
    return copyOf(this.#bytes, start, start + count);
  }

  sized(): Uint8Array {
    return this.take(this.varint());
  }

  #advance(count: number): number {
    if (count > this.remaining) throw corrupt(`${this.#what} ends too early`);
    this.#at += count;
    return this.#at - count;
  }
}
