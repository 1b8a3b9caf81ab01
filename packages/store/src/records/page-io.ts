// A record is a chain of pages, called PageIOs.
//
//   first page    │ next page's offset 8 │ record size 4 │ bytes ...           │
//   later pages   │ next page's offset 8 │ bytes ...               │ zeros ... │
//
// The last page's next offset is -1.

import { readUint16, readUint48, writeUint16, writeUint48 } from '@treering/core';

export const NEXT_BYTES = 8;
export const SIZE_AT = NEXT_BYTES;
export const FIRST_HEADER_BYTES = NEXT_BYTES + 4;
export const END_OF_CHAIN = -1;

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

/**
 * Where a record's checksum starts. With the place and the commit mixed in, equal bytes that were
 * written elsewhere or at another time do not pass for it.
 */
export function checksumSeed(page: number, birth: number): number {
  return (Math.imul(page, 0x9e3779b1) ^ birth) >>> 0;
}

/** What encryption authenticates beside a record's bytes. */
export function associatedData(offset: number, birth: number): Uint8Array {
  const bytes = new Uint8Array(12);
  writeUint48(bytes, 0, offset);
  writeUint48(bytes, 6, birth);
  return bytes;
}
