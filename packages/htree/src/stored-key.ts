// An H-tree's stored key. Entries lie in the order of these bytes, which is the order of the hashes.
//
//   │ MurmurHash3 of the encoded key 4, high byte first │ encoded key │

import { type ByteWriter, writeUint32 } from '@treering/core';
import { hashBetween } from './murmur';

export const HASH_BYTES = 4;

/** Leaves room for the hash in an empty `out`. Append the encoded key, then call `sealKey`. */
export function beginKey(out: ByteWriter): ByteWriter {
  return out.uint32(0);
}

export function sealKey(out: ByteWriter, hashSeed: number): ByteWriter {
  writeUint32(out.bytes, 0, hashBetween(out.bytes, HASH_BYTES, out.length, hashSeed));
  return out;
}
