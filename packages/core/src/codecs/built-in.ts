// What the built-in codecs share: how one is defined, and how wide numbers are written.

import { ByteWriter } from '../bytes/bytes';
import { invalid } from '../errors';
import type { Codec, Coder } from './codec';
import { isBytes } from './kinds';
import { describe } from './render';

/** Marks the functions of a built-in codec with its id, so that other copies of the library know it. */
const BUILT_IN = Symbol.for('treering.codec');

interface Encoding<T> extends Pick<Coder<T>, 'write' | 'read'> {
  readonly writePrefix?: Coder<T>['writePrefix'];
  readonly isUtf8?: boolean;
}

/** Makes a built-in's coder, and from it the public codec, so that the two cannot disagree. */
export function defineBuiltIn<T>(id: string, encoding: Encoding<T>): Coder<T> {
  const { write, read, isUtf8 = false } = encoding;
  const encode = (value: T): Uint8Array => {
    const out = new ByteWriter();
    write(value, out);
    return out.copy();
  };
  const decode = (bytes: Uint8Array): T => {
    if (!isBytes(bytes)) throw wrongType(id, 'a Uint8Array to decode', bytes);
    return read(bytes, 0, bytes.length);
  };
  const refusePrefix = (): never => {
    throw invalid(`keys of codecs.${id} have no prefixes; use a range with gte and lt`);
  };
  for (const method of [encode, decode]) Object.defineProperty(method, BUILT_IN, { value: id });
  const codec: Codec<T> = Object.freeze({ id, encode, decode });
  return { codec, write, read, writePrefix: encoding.writePrefix ?? refusePrefix, isUtf8 };
}

/** The id of the built-in whose `encode` and `decode` this codec has, if any. */
export function builtInBehind(codec: Codec<unknown>): string | undefined {
  const { encode, decode } = codec as unknown as Record<string, { [BUILT_IN]?: string }>;
  return encode?.[BUILT_IN] === decode?.[BUILT_IN] ? encode?.[BUILT_IN] : undefined;
}

export function wrongType(id: string, expected: string, value: unknown): Error {
  return invalid(
    `codecs.${id} takes ${expected}, not ${describe(value)}; convert it or choose another codec`,
  );
}

export function undefinedValue(): Error {
  return invalid('undefined cannot be stored; store null, or delete the key');
}

export const FLOAT_BYTES = 8;

const scratch = new DataView(new ArrayBuffer(FLOAT_BYTES));
const scratchBytes = new Uint8Array(scratch.buffer);

/** `flip` is XORed into each byte: 0xff reverses the order, as negative numbers need. */
function appendScratch(out: ByteWriter, flip: number): void {
  const bytes = out.reserve(FLOAT_BYTES);
  for (let index = 0; index < FLOAT_BYTES; index++) {
    bytes[out.length + index] = scratchBytes[index] ^ flip;
  }
  out.length += FLOAT_BYTES;
}

function loadScratch(bytes: Uint8Array, at: number, flip: number): DataView {
  for (let index = 0; index < FLOAT_BYTES; index++) scratchBytes[index] = bytes[at + index] ^ flip;
  return scratch;
}

export function writeFloat(value: number, out: ByteWriter, flip: number): void {
  scratch.setFloat64(0, value);
  appendScratch(out, flip);
}

export function readFloat(bytes: Uint8Array, at: number, flip: number): number {
  return loadScratch(bytes, at, flip).getFloat64(0);
}

export function writeUint64(value: bigint, out: ByteWriter): void {
  scratch.setBigUint64(0, value);
  appendScratch(out, 0);
}

export function readUint64(bytes: Uint8Array, at: number): bigint {
  return loadScratch(bytes, at, 0).getBigUint64(0);
}

/** Appends hex digits as `length` bytes, with zeros in front. */
export function writeHex(digits: string, length: number, out: ByteWriter, flip: number): void {
  const hex = digits.padStart(length * 2, '0');
  for (let at = 0; at < hex.length; at += 2) out.uint8(parseInt(hex.slice(at, at + 2), 16) ^ flip);
}
