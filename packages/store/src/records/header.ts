// The RecordManager's header. The file holds two, each one sector long, and a commit writes one.
//
//   │ magic 8 │ format version 2 │ features 2 │ sequence 6 │ synced sequence 6 │ revision 6 │
//   │ time 6 │ nonce 4 │ clean 1 │ page size 4 │ end of file 6 │ revisions to keep 6 │
//   │ first free-list page 6 │ key info 48 │ last free-list record │ catalog │ revision tree │
//   │ copied-pages tree │ zeros ... │ authentication tag 16 │ checksum 4 │

import {
  type Address,
  ADDRESS_BYTES,
  ByteReader,
  ByteWriter,
  equalBytes,
  hasCode,
  readUint16,
  readUint32,
  readUint48,
  writeUint32,
} from '@treering/core';
import { platform } from '../platform';
import { type Cipher, KEY_INFO_BYTES, TAG_BYTES } from '../platform/platform';
import { firstDataPage, isPageSize } from './geometry';
import { appendAddress, appendRoot, type Root, takeAddress, takeRoot } from './root';

export const FORMAT_VERSION = 1;
export const HEADER_BYTES = 512;

const MAGIC = Uint8Array.from('TREERING', (letter: string): number => letter.charCodeAt(0));
const VERSION_AT = 8;
const FEATURES_AT = 10;
const SEQUENCE_AT = 12;
const CHECKSUM_AT = HEADER_BYTES - 4;
const TAG_AT = CHECKSUM_AT - TAG_BYTES;

const FEATURE_ENCRYPTED = 1;
const KNOWN_FEATURES = FEATURE_ENCRYPTED;
const KEEP_ALL = 2 ** 48 - 1;

/** All that it takes to read one committed state of the data. */
export interface RevisionRoot {
  /** Counts every commit, tags and compaction included. Births and pins are in these terms. */
  readonly sequence: number;
  /** Counts the commits that changed data: the number that users see. */
  readonly revision: number;
  readonly timeMs: number;
  /** Its count is the number of collections. */
  readonly catalog: Root | undefined;
}

export interface Header extends RevisionRoot {
  /** The newest commit known to be durable when this header was written. */
  readonly syncedSequence: number;
  /** Random, so that a commit differs from a lost one of the same number. */
  readonly nonce: number;
  /** Set by a close, after a sync: everything that the header reaches is on disk. */
  readonly clean: boolean;
  readonly pageBytes: number;
  /** No page from this one on is in use. */
  readonly endPage: number;
  readonly keepRevisions: number;
  readonly keyInfo: Uint8Array | undefined;
  readonly freeListFirstPage: number;
  readonly freeListLast: Address | undefined;
  readonly history: Root | undefined;
  readonly copiedPages: Root | undefined;
}

export function newHeader(pageBytes: number, keepRevisions: number, cipher?: Cipher): Header {
  return {
    sequence: 0,
    revision: 0,
    timeMs: Date.now(),
    catalog: undefined,
    syncedSequence: 0,
    nonce: newNonce(),
    clean: true,
    pageBytes,
    endPage: firstDataPage(pageBytes),
    keepRevisions,
    keyInfo: cipher?.keyInfo,
    freeListFirstPage: 0,
    freeListLast: undefined,
    history: undefined,
    copiedPages: undefined,
  };
}

export function newNonce(): number {
  return Math.floor(Math.random() * 2 ** 32);
}

/** Whether two headers describe one commit, though only one may carry the clean mark. */
export function isSameCommit(a: Header, b: Header): boolean {
  return a.sequence === b.sequence && a.nonce === b.nonce;
}

export function encodeHeader(header: Header, cipher: Cipher | undefined): Uint8Array {
  const addressBytes = ADDRESS_BYTES + (cipher ? TAG_BYTES : 0);
  const out = new ByteWriter();
  const bytes = out.reserve(HEADER_BYTES);
  out
    .append(MAGIC)
    .uint16(FORMAT_VERSION)
    .uint16(cipher ? FEATURE_ENCRYPTED : 0)
    .uint48(header.sequence)
    .uint48(header.syncedSequence)
    .uint48(header.revision)
    .uint48(header.timeMs)
    .uint32(header.nonce)
    .uint8(header.clean ? 1 : 0)
    .uint32(header.pageBytes)
    .uint48(header.endPage * header.pageBytes)
    .uint48(Math.min(header.keepRevisions, KEEP_ALL))
    .uint48(header.freeListFirstPage * header.pageBytes)
    .append(header.keyInfo ?? new Uint8Array(KEY_INFO_BYTES));
  appendAddress(out, header.freeListLast, addressBytes);
  appendRoot(out, header.catalog, addressBytes);
  appendRoot(out, header.history, addressBytes);
  appendRoot(out, header.copiedPages, addressBytes);
  if (cipher) bytes.set(cipher.authenticate(bytes.subarray(0, TAG_AT)), TAG_AT);
  writeUint32(bytes, CHECKSUM_AT, platform.crc32(bytes.subarray(0, CHECKSUM_AT), 0));
  return bytes;
}

/** What a slot holds, if not a header that this version reads. */
export type BadSlot = 'foreign' | 'damaged' | 'newer';

/** Every format version keeps the magic, version, features and checksum where they are. */
export function decodeHeader(bytes: Uint8Array): Header | BadSlot {
  if (!equalBytes(bytes.subarray(0, MAGIC.length), MAGIC)) return 'foreign';
  if (platform.crc32(bytes.subarray(0, CHECKSUM_AT), 0) !== storedChecksum(bytes)) return 'damaged';
  const features = readUint16(bytes, FEATURES_AT);
  if (storedVersion(bytes) > FORMAT_VERSION || (features & ~KNOWN_FEATURES) !== 0) return 'newer';
  try {
    return decodeFields(bytes, features);
  } catch (error) {
    if (hasCode(error, 'CORRUPT')) return 'damaged';
    throw error;
  }
}

function decodeFields(bytes: Uint8Array, features: number): Header | 'damaged' {
  const isEncrypted = (features & FEATURE_ENCRYPTED) !== 0;
  const addressBytes = ADDRESS_BYTES + (isEncrypted ? TAG_BYTES : 0);
  const input = new ByteReader(bytes.subarray(SEQUENCE_AT), 'a header');
  const sequence = input.uint48();
  const syncedSequence = input.uint48();
  const revision = input.uint48();
  const timeMs = input.uint48();
  const nonce = input.uint32();
  const clean = input.uint8() === 1;
  const pageBytes = input.uint32();
  const endPage = input.uint48() / pageBytes;
  const keepRevisions = input.uint48();
  const freeListFirstPage = input.uint48() / pageBytes;
  const keyInfo = input.take(KEY_INFO_BYTES);
  const isSound =
    storedVersion(bytes) === FORMAT_VERSION &&
    isPageSize(pageBytes) &&
    Number.isInteger(endPage) &&
    endPage >= firstDataPage(pageBytes) &&
    Math.max(syncedSequence, revision) <= sequence;
  if (!isSound) return 'damaged';
  return {
    sequence,
    syncedSequence,
    revision,
    timeMs,
    nonce,
    clean,
    pageBytes,
    endPage,
    keepRevisions: keepRevisions === KEEP_ALL ? Infinity : keepRevisions,
    freeListFirstPage,
    keyInfo: isEncrypted ? keyInfo : undefined,
    freeListLast: takeAddress(input, addressBytes),
    catalog: takeRoot(input, addressBytes),
    history: takeRoot(input, addressBytes),
    copiedPages: takeRoot(input, addressBytes),
  };
}

export function isAuthentic(bytes: Uint8Array, cipher: Cipher): boolean {
  const tag = cipher.authenticate(bytes.subarray(0, TAG_AT));
  return equalBytes(tag, bytes.subarray(TAG_AT, CHECKSUM_AT));
}

export function storedVersion(bytes: Uint8Array): number {
  return readUint16(bytes, VERSION_AT);
}

export function storedChecksum(bytes: Uint8Array, slotOffset: number = 0): number {
  return readUint32(bytes, slotOffset + CHECKSUM_AT);
}

export function storedSequence(bytes: Uint8Array, slotOffset: number = 0): number {
  return readUint48(bytes, slotOffset + SEQUENCE_AT);
}

/** Whether a slot is blank, or holds the start of a new file's first header and nothing later. */
export function isUnfinishedFirstHeader(bytes: Uint8Array): boolean {
  const end = bytes.findLastIndex((byte: number): boolean => byte !== 0) + 1;
  const magicBytes = Math.min(end, MAGIC.length);
  return (
    equalBytes(bytes.subarray(0, magicBytes), MAGIC.subarray(0, magicBytes)) &&
    storedVersion(bytes) <= FORMAT_VERSION &&
    storedSequence(bytes) === 0
  );
}
