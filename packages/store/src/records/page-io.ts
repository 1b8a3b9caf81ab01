// A record is a chain of pages, called PageIOs.
//
//   first page    │ next page's offset 8 │ record size 4 │ envelope │ bytes ... │
//   later pages   │ next page's offset 8 │ bytes ...                │ zeros ... │
//
//   envelope      │ checksum 4 │ birth 6 │ kind 1 │ tag 16, if encrypted │
//
// The last page's next offset is -1, and the size counts the envelope. The envelope repeats what
// the record's address says, so that a record can still be checked when its parent is lost.

import {
  type Address,
  copyBytes,
  copyOf,
  readUint16,
  readUint32,
  readUint48,
  writeUint16,
  writeUint32,
  writeUint48,
} from '@treering/core';
import { platform } from '../platform';
import { TAG_BYTES } from '../platform/platform';

export const NEXT_BYTES = 8;
export const SIZE_AT = NEXT_BYTES;
export const FIRST_HEADER_BYTES = NEXT_BYTES + 4;
export const END_OF_CHAIN = -1;

const CHECKSUM_AT = FIRST_HEADER_BYTES;
const BIRTH_AT = CHECKSUM_AT + 4;
const KIND_AT = BIRTH_AT + 6;
const TAG_AT = KIND_AT + 1;

/** Without a tag. */
export const ENVELOPE_BYTES = TAG_AT - CHECKSUM_AT;

/** Keeps a search of the file from taking a value, or the file's own accounts, for a user's node. */
export const RECORD_KIND = { other: 0, node: 1, bookkeepingNode: 2 } as const;
export type RecordKind = (typeof RECORD_KIND)[keyof typeof RECORD_KIND];

export type Envelope = Pick<Address, 'checksum' | 'birth' | 'tag'>;

export function pagesFor(sizeBytes: number, pageBytes: number): number {
  return Math.ceil((sizeBytes + FIRST_HEADER_BYTES - NEXT_BYTES) / (pageBytes - NEXT_BYTES));
}

/** The largest record that fits in this many pages. */
export function capacityOf(pageCount: number, pageBytes: number): number {
  return pageCount * (pageBytes - NEXT_BYTES) - (FIRST_HEADER_BYTES - NEXT_BYTES);
}

export function writeNext(bytes: Uint8Array, at: number, offset: number): void {
  const isEnd = offset === END_OF_CHAIN;
  writeUint16(bytes, at, isEnd ? 0xffff : 0);
  writeUint48(bytes, at + 2, isEnd ? 2 ** 48 - 1 : offset);
}

/** An offset, `END_OF_CHAIN`, or NaN for what can be neither. */
export function readNext(bytes: Uint8Array, at: number): number {
  const high = readUint16(bytes, at);
  if (high === 0) return readUint48(bytes, at + 2);
  return high === 0xffff && readUint48(bytes, at + 2) === 2 ** 48 - 1 ? END_OF_CHAIN : NaN;
}

/** `at` is where the record's first page starts. */
export function writeEnvelope(
  bytes: Uint8Array,
  at: number,
  { checksum, birth, tag }: Envelope,
  kind: RecordKind,
): void {
  writeUint32(bytes, at + CHECKSUM_AT, checksum);
  writeUint48(bytes, at + BIRTH_AT, birth);
  bytes[at + KIND_AT] = kind;
  if (tag) copyBytes(tag, 0, TAG_BYTES, bytes, at + TAG_AT);
}

/** What a page claims, if it is the first of a record. Only reading the record proves it. */
export function readEnvelope(page: Uint8Array, isEncrypted: boolean): Envelope {
  return {
    checksum: readUint32(page, CHECKSUM_AT),
    birth: readUint48(page, BIRTH_AT),
    tag: isEncrypted ? copyOf(page, TAG_AT, TAG_AT + TAG_BYTES) : undefined,
  };
}

export function hasEnvelope(page: Uint8Array, { checksum, birth, tag }: Envelope): boolean {
  for (let index = 0; tag !== undefined && index < TAG_BYTES; index++) {
    if (page[TAG_AT + index] !== tag[index]) return false;
  }
  return readUint32(page, CHECKSUM_AT) === checksum && readUint48(page, BIRTH_AT) === birth;
}

export function storedKind(page: Uint8Array): number {
  return page[KIND_AT];
}

/**
 * A checksum's seed takes in the birth, the kind and each page of the chain in turn. So equal bytes
 * that were written elsewhere or at another time, or are linked otherwise, do not pass for it.
 */
export function mixIntoSeed(seed: number, value: number): number {
  return Math.imul(seed ^ value, 0x9e3779b1);
}

export function startSeed(birth: number, kind: number): number {
  return mixIntoSeed(mixIntoSeed(0, birth), kind);
}

export function checksumOf(stored: Uint8Array, seed: number): number {
  // zlib forgets the seed when it is given an array that has no memory.
  return stored.length === 0 ? seed >>> 0 : platform.crc32(stored, seed >>> 0);
}

/** What encryption authenticates beside a record's bytes. */
export function associatedData(offset: number, birth: number): Uint8Array {
  const bytes = new Uint8Array(12);
  writeUint48(bytes, 0, offset);
  writeUint48(bytes, 6, birth);
  return bytes;
}
