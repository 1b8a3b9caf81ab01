// In a compressed collection each value starts with a marker:
//
//   0, the value as it is       1, its size (varint), the value deflated

import { ByteReader, type ByteWriter, corrupt } from '@treering/core';
import { MAX_VALUE_BYTES, platform } from '@treering/store';

export const STORED_PLAIN = 0;
const STORED_DEFLATED = 1;

/** Shorter values hardly shrink, and trying costs more than storing them. */
const SHORTEST_WORTH_TRYING = 128;
/** A value must shrink to this share of its size to be worth inflating at each read. */
const WORTHWHILE_RATIO = 7 / 8;
/** No DEFLATE stream expands by more. */
const MAX_EXPANSION = 1032;

/** `out` holds a plain marker and a value. Deflates the value if that pays. */
export function deflateIfSmaller(out: ByteWriter): void {
  const sizeBytes = out.length - 1;
  if (sizeBytes < SHORTEST_WORTH_TRYING) return;
  const deflated = platform.deflate(out.bytes.subarray(1, out.length));
  if (deflated.length > sizeBytes * WORTHWHILE_RATIO) return;
  out.reset().uint8(STORED_DEFLATED).varint(sizeBytes).append(deflated);
}

/** The value in `stored`, which it may share memory with. */
export function inflateStored(stored: Uint8Array): Uint8Array {
  const input = new ByteReader(stored, 'a compressed value');
  const marker = input.uint8();
  if (marker === STORED_PLAIN) return stored.subarray(1);
  const sizeBytes = input.varint();
  const mostBytes = Math.min(input.remaining * MAX_EXPANSION, MAX_VALUE_BYTES);
  if (marker !== STORED_DEFLATED || sizeBytes > mostBytes)
    throw corrupt('a compressed value is malformed');
  return platform.inflate(stored.subarray(stored.length - input.remaining), sizeBytes);
}
