import type { ByteWriter } from '../bytes/bytes';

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
