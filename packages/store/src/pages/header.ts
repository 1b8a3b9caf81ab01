// The RecordManager's header. The file holds two, each one sector long, and a commit writes one.
//
//   │ magic 8 │ format version 2 │ features 2 │ sequence 6 │ synced sequence 6 │ revision 6 │
//   │ time 6 │ nonce 4 │ clean 1 │ page size 4 │ end of file 6 │ revisions to keep 6 │
//   │ first free-list page 6 │ key info 48 │ last free-list record │ catalog │ revision tree │
//   │ copied-pages tree │ list of segments │ origin 54 │ zeros ... │
//   │ authentication tag 16 │ checksum 4 │

import {
  type Address,
  ADDRESS_BYTES,
  ByteReader,
  ByteWriter,
  corrupt,
  equalBytes,
  hasCode,
  readUint16,
  readUint32,
  readUint48,
  TreeringError,
  writeUint32,
} from '@treering/core';
import type { Device } from '../host/device';
import { type Cipher, type Host, KEY_INFO_BYTES, type Secret, TAG_BYTES } from '../host/host';
import { zlib } from '../host/zlib';
import { firstDataPage, isPageSize, SLOT_OFFSETS } from './geometry';
import {
  appendAddress,
  appendRoot,
  type RevisionRoot,
  type Root,
  takeAddress,
  takeRoot,
} from './root';

export const FORMAT_VERSION = 1;
export const HEADER_BYTES = 512;

const MAGIC = Uint8Array.from('TREERING', (letter: string): number => letter.charCodeAt(0));
const VERSION_AT = 8;
const FEATURES_AT = 10;
const SEQUENCE_AT = 12;
const CHECKSUM_AT = HEADER_BYTES - 4;
const TAG_AT = CHECKSUM_AT - TAG_BYTES;

const FEATURE_ENCRYPTED = 1;
const FEATURE_LOG = 2;
const FEATURE_ATTACHED = 4;
const FEATURE_REPLICA = 8;
const KNOWN_FEATURES = FEATURE_LOG | FEATURE_ATTACHED | FEATURE_ENCRYPTED | FEATURE_REPLICA;
const ORIGIN_BYTES = 54;
const KEEP_ALL = 2 ** 48 - 1;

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
  /** Whether this revision, or one that it keeps, has indexes or expiry. */
  readonly hasAttached: boolean;
  readonly freeListFirstPage: number;
  readonly freeListLast: Address | undefined;
  readonly history: Root | undefined;
  readonly copiedPages: Root | undefined;
  /** The list of the log's segments, if there is a log. The trees then lack some of the revision. */
  readonly log?: Address;
  /** In a replica, which changeset this revision came from. A replica has no log. */
  readonly origin?: Uint8Array;
}

export function newHeader(
  host: Host,
  pageBytes: number,
  keepRevisions: number,
  cipher?: Cipher,
): Header {
  return {
    sequence: 0,
    revision: 0,
    timeMs: host.time(),
    catalog: undefined,
    syncedSequence: 0,
    nonce: newNonce(host),
    clean: true,
    pageBytes,
    endPage: firstDataPage(pageBytes),
    keepRevisions,
    keyInfo: cipher?.keyInfo,
    hasAttached: false,
    freeListFirstPage: 0,
    freeListLast: undefined,
    history: undefined,
    copiedPages: undefined,
  };
}

export function newNonce(host: Host): number {
  return readUint32(host.randomBytes(4), 0);
}

/** Whether two headers describe one commit, though only one may carry the clean mark. */
export function isSameCommit(a: Header, b: Header): boolean {
  return a.sequence === b.sequence && a.nonce === b.nonce;
}

/** How long the file must be to hold a header's pages, or 0 if it has none. */
export function pagedBytes({ endPage, pageBytes }: Header): number {
  return endPage === firstDataPage(pageBytes) ? 0 : endPage * pageBytes;
}

export function encodeHeader(header: Header, cipher: Cipher | undefined): Uint8Array {
  const addressBytes = ADDRESS_BYTES + (cipher ? TAG_BYTES : 0);
  const out = new ByteWriter();
  const bytes = out.reserve(HEADER_BYTES);
  out
    .append(MAGIC)
    .uint16(FORMAT_VERSION)
    .uint16(
      (cipher ? FEATURE_ENCRYPTED : 0) |
        (header.log ? FEATURE_LOG : 0) |
        (header.hasAttached ? FEATURE_ATTACHED : 0) |
        (header.origin ? FEATURE_REPLICA : 0),
    )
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
  appendAddress(out, header.log, addressBytes);
  if (header.origin) out.append(header.origin);
  if (cipher) bytes.set(cipher.authenticate(bytes.subarray(0, TAG_AT)), TAG_AT);
  writeUint32(bytes, CHECKSUM_AT, zlib.crc32(bytes.subarray(0, CHECKSUM_AT), 0));
  return bytes;
}

/** What a slot holds, if not a header that this version reads. */
export type BadSlot = 'foreign' | 'damaged' | 'newer';

/** Every format version keeps the magic, version, features and checksum where they are. */
export function decodeHeader(bytes: Uint8Array): Header | BadSlot {
  if (!equalBytes(bytes.subarray(0, MAGIC.length), MAGIC)) return 'foreign';
  if (zlib.crc32(bytes.subarray(0, CHECKSUM_AT), 0) !== storedChecksum(bytes)) return 'damaged';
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
  const hasLog = (features & FEATURE_LOG) !== 0;
  const takeLog = (): Address | undefined => {
    const address = takeAddress(input, addressBytes);
    return hasLog ? address : undefined;
  };
  const header: Header = {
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
    hasAttached: (features & FEATURE_ATTACHED) !== 0,
    freeListLast: takeAddress(input, addressBytes),
    catalog: takeRoot(input, addressBytes),
    history: takeRoot(input, addressBytes),
    copiedPages: takeRoot(input, addressBytes),
    log: takeLog(),
    origin: !hasLog && features & FEATURE_REPLICA ? input.take(ORIGIN_BYTES) : undefined,
  };
  return hasLog && (header.log === undefined || clean) ? 'damaged' : header;
}

export function isAuthentic(bytes: Uint8Array, cipher: Cipher): boolean {
  const tag = cipher.authenticate(bytes.subarray(0, TAG_AT));
  return equalBytes(tag, bytes.subarray(TAG_AT, CHECKSUM_AT));
}

function storedVersion(bytes: Uint8Array): number {
  return readUint16(bytes, VERSION_AT);
}

function storedChecksum(bytes: Uint8Array, slotOffset: number = 0): number {
  return readUint32(bytes, slotOffset + CHECKSUM_AT);
}

function storedSequence(bytes: Uint8Array, slotOffset: number = 0): number {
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

export interface Slot {
  readonly index: number;
  readonly header: Header;
}

const SPAN_BYTES = SLOT_OFFSETS[1] + HEADER_BYTES;

/** The file's two header slots, as they were when last read or written here. */
export class HeaderSlots {
  cipher: Cipher | undefined = undefined;
  readonly #device: Device;
  #bytes: Uint8Array = new Uint8Array(SPAN_BYTES);
  #fresh: Uint8Array = new Uint8Array(SPAN_BYTES);

  constructor(device: Device, cipher?: Cipher) {
    this.#device = device;
    this.cipher = cipher;
  }

  /** Reads both slots, and says whether either has changed. */
  refresh(): boolean {
    const [before, now] = [this.#bytes, this.#fresh];
    const bytesRead = this.#device.read(now, 0);
    if (bytesRead < SPAN_BYTES) now.fill(0, bytesRead);
    [this.#bytes, this.#fresh] = [now, before];
    return differ(before, now, SLOT_OFFSETS[0]) || differ(before, now, SLOT_OFFSETS[1]);
  }

  write(index: number, header: Header): void {
    const bytes = encodeHeader(header, this.cipher);
    this.#device.write(bytes, SLOT_OFFSETS[index]);
    this.#bytes.set(bytes, SLOT_OFFSETS[index]);
  }

  /** The sound slots, newest first. Throws if a later format has written to the file. */
  sound(): Slot[] {
    const slots: Slot[] = [];
    for (const index of SLOT_OFFSETS.keys()) {
      const header = this.#decode(index);
      if (header === 'newer') throw this.#unsupported(index);
      if (typeof header !== 'string') slots.push({ index, header });
    }
    return slots.sort(
      ({ header: a }: Slot, { header: b }: Slot): number =>
        b.sequence - a.sequence || Number(b.clean) - Number(a.clean),
    );
  }

  /** As `sound`, but says what is wrong with the file if there is none. */
  requireSound(): Slot[] {
    const slots = this.sound();
    if (slots.length > 0) return slots;
    const { name } = this.#device;
    const ours = [...SLOT_OFFSETS.keys()].filter(
      (index: number) => this.#decode(index) !== 'foreign',
    );
    if (ours.length === 0) {
      throw new TreeringError('NOT_A_DATABASE', `${name} is not a Treering database`);
    }
    if (ours.every((index: number) => storedVersion(this.#slot(index)) > FORMAT_VERSION)) {
      throw this.#unsupported(ours[0]);
    }
    throw corrupt(`both headers of ${name} are damaged. Restore a backup`);
  }

  /** Whether the file is empty, or its creation was cut short before either header was whole. */
  isUnborn(): boolean {
    const sizeBytes = this.#device.size();
    const between = this.#bytes.subarray(HEADER_BYTES, SLOT_OFFSETS[1]);
    return (
      sizeBytes <= SPAN_BYTES &&
      this.sound().length === 0 &&
      between.every((byte: number): boolean => byte === 0) &&
      SLOT_OFFSETS.every((_: number, index: number) => isUnfinishedFirstHeader(this.#slot(index)))
    );
  }

  /** Derives the file's key, which later reads of the slots are authenticated with. */
  unlock(host: Host, secret: Secret | undefined): void {
    const { name } = this.#device;
    const { keyInfo } = this.requireSound()[0].header;
    if (keyInfo === undefined && secret === undefined) return;
    if (keyInfo === undefined) {
      throw new TreeringError(
        'WRONG_KEY',
        `${name} is not encrypted; open it without a password or key`,
      );
    }
    if (secret === undefined) {
      throw new TreeringError(
        'WRONG_KEY',
        `${name} is encrypted; open it with its password or key`,
      );
    }
    try {
      this.cipher = host.createCipher(secret, keyInfo);
    } catch (error) {
      if (!(error instanceof TreeringError)) throw error;
      throw new TreeringError(error.code, `cannot open ${name}: ${error.message}`);
    }
  }

  #slot(index: number): Uint8Array {
    return this.#bytes.subarray(SLOT_OFFSETS[index], SLOT_OFFSETS[index] + HEADER_BYTES);
  }

  #decode(index: number): Header | BadSlot {
    const bytes = this.#slot(index);
    const header = decodeHeader(bytes);
    const isForged = typeof header !== 'string' && this.cipher && !isAuthentic(bytes, this.cipher);
    return isForged ? 'damaged' : header;
  }

  #unsupported(index: number): TreeringError {
    const version = storedVersion(this.#slot(index));
    const what = version > FORMAT_VERSION ? `format version ${version}` : 'a feature';
    return new TreeringError(
      'UNSUPPORTED_VERSION',
      `${this.#device.name} uses ${what} that this release cannot read. Upgrade Treering`,
    );
  }
}

function differ(a: Uint8Array, b: Uint8Array, slotOffset: number): boolean {
  return (
    storedChecksum(a, slotOffset) !== storedChecksum(b, slotOffset) ||
    storedSequence(a, slotOffset) !== storedSequence(b, slotOffset)
  );
}
