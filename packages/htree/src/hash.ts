// An H-tree's stored key. Entries lie in the order of these bytes, which is the order of the hashes.
//
//   │ MurmurHash3 of the encoded key 4, high byte first │ encoded key │

import {
  type ByteWriter,
  type Codec,
  coderFor,
  HASH_BYTES,
  invalid,
  renderValue,
  writeUint32,
} from '@treering/core';

const BLOCK_BYTES = 4;
const MAX_SEED = 0xffffffff;
/** A node counts its entries in 16 bits. */
const MAX_BUCKET_ENTRIES = 0xffff;

export const HASH_OPTION_NAMES: readonly string[] = ['bucketEntries', 'hashSeed'];

/** Leaves room for the hash in an empty `out`. Append the encoded key, then call `sealKey`. */
export function beginKey(out: ByteWriter): ByteWriter {
  return out.uint32(0);
}

export function sealKey(out: ByteWriter, hashSeed: number): ByteWriter {
  writeUint32(out.bytes, 0, hashBetween(out.bytes, HASH_BYTES, out.length, hashSeed));
  return out;
}

/**
 * The standard 32-bit MurmurHash3 (the x86_32 variant) of `bytes`, as an unsigned integer. It is
 * quick and spreads keys well, but it is not a cryptographic hash.
 *
 * @param seed A whole number from 0 to 2^32 - 1.
 */
export function murmurHash3(bytes: Uint8Array, seed: number = 0): number {
  // Not instanceof, which fails for an array from another realm.
  if (!ArrayBuffer.isView(bytes) || bytes[Symbol.toStringTag] !== 'Uint8Array') {
    throw invalid(`murmurHash3() takes a Uint8Array, not ${renderValue(bytes)}`);
  }
  requireSeed(seed, 'the seed');
  return hashBetween(bytes, 0, bytes.length, seed) >>> 0;
}

/** Checks the options that all H-trees take. `what` is the one being made, such as "a hashMap". */
export function requireHashOptions<K>(
  options: { key?: Codec<K>; hashSeed?: number; bucketEntries?: number },
  what: string,
): void {
  const { key, hashSeed, bucketEntries: count = 1 } = options;
  if (hashSeed !== undefined) requireSeed(hashSeed, 'hashSeed');
  if (!Number.isInteger(count) || count < 1 || count > MAX_BUCKET_ENTRIES) {
    throw invalid(
      `bucketEntries must be a whole number from 1 to ${MAX_BUCKET_ENTRIES}, not ${renderValue(count)}`,
    );
  }
  if (key && coderFor(key).codec.compare !== undefined) {
    throw invalid(
      `${what} tells keys apart by their bytes, so it cannot honour the compare of the ` +
        `codec ${renderValue(key.id)}; use a codec without one, or a sorted collection`,
    );
  }
}

function requireSeed(seed: unknown, name: string): void {
  if (typeof seed === 'number' && seed >>> 0 === seed) return;
  throw invalid(`${name} must be a whole number from 0 to ${MAX_SEED}, not ${renderValue(seed)}`);
}

/** The hash of the bytes from `start` up to `end`. Signed, which V8 need not put on the heap. */
export function hashBetween(bytes: Uint8Array, start: number, end: number, seed: number): number {
  let hash = seed | 0;
  let at = start;
  for (; at + BLOCK_BYTES <= end; at += BLOCK_BYTES) {
    const block = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
    hash = (Math.imul(rotateLeft(hash ^ scramble(block), 13), 5) + 0xe6546b64) | 0;
  }
  let tail = 0;
  for (let last = end - 1; last >= at; last--) tail = (tail << 8) | bytes[last];
  // An empty tail scrambles to zero, so it needs no case of its own.
  return avalanche(hash ^ scramble(tail) ^ (end - start));
}

function scramble(block: number): number {
  return Math.imul(rotateLeft(Math.imul(block, 0xcc9e2d51), 15), 0x1b873593);
}

/** Lets every bit of the state affect every bit of the result. */
function avalanche(hash: number): number {
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

function rotateLeft(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}
