import type { ByteWriter } from '../bytes/bytes';

/** Turns keys or values into bytes and back. Any context it needs lives inside it. */
export interface Codec<T> {
  /**
   * Stored with the collection; opening it with another id is a `MISMATCH`. The file knows a codec
   * by nothing else, so another encoding or another order needs another id.
   */
  readonly id: string;
  encode(value: T): Uint8Array;
  /** `bytes` is a copy that the codec may keep. */
  decode(bytes: Uint8Array): T;
  /** The order of keys. Without it, keys sort by their encoded bytes. */
  compare?(a: T, b: T): number;
  /** How `dump()` and `console.log` show a value. */
  render?(value: T): string;
}

/**
 * The object shapes that a collection's values refer to. The bytes are never edited: a codec that
 * meets a new shape assigns a longer array that starts with the old one. So undoing a transaction
 * only has to put the old array back.
 */
export interface ShapeHolder {
  shapes: Uint8Array;
}

/** A codec as the engine calls it: straight into and out of its own buffers, with no copy between. */
export interface Coder<T> {
  readonly codec: Codec<T>;
  /**
   * Appends the encoded value. Without a holder the bytes stand alone. A large value that cannot
   * fit in `maxBytes` is `TOO_LARGE` before it is copied; the exact check is the caller's.
   */
  write(value: T, out: ByteWriter, maxBytes?: number, holder?: ShapeHolder): void;
  /** The result shares no memory with `bytes`. */
  read(bytes: Uint8Array, start: number, end: number, holder?: ShapeHolder): T;
  /** Appends the bytes that start exactly the keys with this prefix, or throws `INVALID`. */
  writePrefix(prefix: unknown, out: ByteWriter): void;
  /** Whether the encoding is plain UTF-8, so that a scan may decode many entries in one call. */
  readonly isUtf8: boolean;
}

/** Of a key, or of a table's key and value together, once encoded. */
export const MAX_KEY_BYTES = 16 * 1024;
export const MAX_VALUE_BYTES = 2 ** 30;
