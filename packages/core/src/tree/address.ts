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
