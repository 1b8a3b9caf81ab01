// The bytes of a node. They are the same in memory and on disk, and are searched in place.
//
//   ┌─────────┬────────────┬─────────┬─────────────────┬────────┬───────────┬─────────────┐
//   │ level 1 │ sequence 6 │ count 2 │ prefix length 2 │ prefix │ slots ... │ entries ... │
//   └─────────┴────────────┴─────────┴─────────────────┴────────┴───────────┴─────────────┘
//
//   slot     head 3: the suffix's first bytes, zero-padded; end 2: where its entry ends
//   entry    marker 1 or 3: the suffix's length and the external bit; suffix; payload
//   payload  in a leaf, a value or a link to one; in a branch, an entry count 6 and an address
//
// A key is the node's prefix followed by the entry's suffix. Entries lie in key order with no gaps,
// and their ends count from the first entry's start.

import {
  copyBytes,
  copyOf,
  readUint16,
  readUint32,
  readUint48,
  writeUint16,
  writeUint32,
  writeUint48,
} from '../bytes/bytes';

export const LEVEL_AT = 0;
export const SEQUENCE_AT = 1;
export const COUNT_AT = 7;
export const PREFIX_LENGTH_AT = 9;
export const PREFIX_AT = 11;

export const HEAD_BYTES = 3;
export const END_BYTES = 2;
export const SLOT_BYTES = HEAD_BYTES + END_BYTES;
export const CHILD_COUNT_BYTES = 6;

/** Slots address entries with 16 bits. */
export const MAX_NODE_BYTES = 0xffff;
/** Small enough that a branch always has room for two keys, and a leaf for a key and half a page. */
export const MAX_TREE_KEY_BYTES = 30_000;

/** Leaves are level 0 and branches count up from them. From here on, a node is a directory. */
export const FIRST_DIRECTORY_LEVEL = 64;

const EXTERNAL_BIT = 0x80;
/** In a marker's first byte: the length follows in two more. */
const LONG_SUFFIX = 0x7f;

/** Orders most pairs of keys without a look at their entries, which saves cache misses. */
export function headOf(bytes: Uint8Array, start: number, end: number): number {
  if (end - start >= HEAD_BYTES) return readHead(bytes, start);
  return (start < end ? bytes[start] << 16 : 0) | (start + 1 < end ? bytes[start + 1] << 8 : 0);
}

export function readHead(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 16) | (bytes[at + 1] << 8) | bytes[at + 2];
}

export function writeSlot(bytes: Uint8Array, at: number, head: number, end: number): void {
  bytes[at] = head >>> 16;
  writeUint16(bytes, at + 1, head);
  writeUint16(bytes, at + HEAD_BYTES, end);
}

export function markerBytes(suffixLength: number): number {
  return suffixLength < LONG_SUFFIX ? 1 : 3;
}

/** The bytes that an entry adds to a node, its slot included. */
export function entryBytes(suffixLength: number, payloadLength: number): number {
  return SLOT_BYTES + markerBytes(suffixLength) + suffixLength + payloadLength;
}

/** Returns where the suffix goes. */
export function writeMarker(
  bytes: Uint8Array,
  at: number,
  suffixLength: number,
  external: boolean,
): number {
  bytes[at] = Math.min(suffixLength, LONG_SUFFIX) | (external ? EXTERNAL_BIT : 0);
  if (suffixLength >= LONG_SUFFIX) writeUint16(bytes, at + 1, suffixLength);
  return at + markerBytes(suffixLength);
}

export function readSuffixLength(bytes: Uint8Array, markerAt: number): number {
  const short = bytes[markerAt] & LONG_SUFFIX;
  return short < LONG_SUFFIX ? short : readUint16(bytes, markerAt + 1);
}

export function readExternal(bytes: Uint8Array, markerAt: number): boolean {
  return bytes[markerAt] >= EXTERNAL_BIT;
}

/**
 * Where a record is stored and what it must hold. Since the checksum travels with the pointer, a
 * stale page is caught as surely as a damaged one.
 *
 *     ┌──────────┬─────────┬───────────────────┬────────────┬──────────────────────┐
 *     │ offset 6 │ birth 6 │ links bit + run 2 │ checksum 4 │ tag 16, if encrypted │
 *     └──────────┴─────────┴───────────────────┴────────────┴──────────────────────┘
 */
export interface Address {
  /** Of the record's first page. Never 0, which stands for "not written yet". */
  readonly offset: number;
  /** The commit that wrote the record. */
  readonly birth: number;
  /** Its pages, if they are all adjacent, else 0. Such a record is freed without being read. */
  readonly runPages: number;
  /** Whether the record holds addresses itself. */
  readonly hasLinks: boolean;
  readonly checksum: number;
  readonly tag: Uint8Array | undefined;
}

const BIRTH_AT = 6;
const RUN_AT = 12;
const CHECKSUM_AT = 14;
const LINKS_BIT = 0x8000;

/** Without a tag. */
export const ADDRESS_BYTES = 18;
export const MAX_RUN_PAGES = LINKS_BIT - 1;

export function readAddress(bytes: Uint8Array, start: number, end: number): Address {
  const run = readUint16(bytes, start + RUN_AT);
  return {
    offset: readUint48(bytes, start),
    birth: readUint48(bytes, start + BIRTH_AT),
    runPages: run & MAX_RUN_PAGES,
    hasLinks: run >= LINKS_BIT,
    checksum: readUint32(bytes, start + CHECKSUM_AT),
    tag: end - start > ADDRESS_BYTES ? copyOf(bytes, start + ADDRESS_BYTES, end) : undefined,
  };
}

export function writeAddress(bytes: Uint8Array, at: number, address: Address): void {
  writeUint48(bytes, at, address.offset);
  writeUint48(bytes, at + BIRTH_AT, address.birth);
  writeUint16(bytes, at + RUN_AT, address.runPages | (address.hasLinks ? LINKS_BIT : 0));
  writeUint32(bytes, at + CHECKSUM_AT, address.checksum);
  if (address.tag) copyBytes(address.tag, 0, address.tag.length, bytes, at + ADDRESS_BYTES);
}

/** A lost commit's number recurs, so offset and birth alone do not identify a record. */
export function sameAddress(a: Address | undefined, b: Address | undefined): boolean {
  if (a === undefined || b === undefined) return a === b;
  return a.offset === b.offset && a.birth === b.birth && a.checksum === b.checksum;
}
