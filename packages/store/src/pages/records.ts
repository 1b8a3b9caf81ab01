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
  ADDRESS_BYTES,
  ByteWriter,
  copyBytes,
  copyOf,
  corrupt,
  MAX_RUN_PAGES,
  NO_BYTES,
  readUint16,
  readUint32,
  readUint48,
  type TreeringError,
  writeUint16,
  writeUint32,
  writeUint48,
} from '@treering/core';
import type { Device } from '../host/device';
import { type Cipher, TAG_BYTES } from '../host/host';
import { zlib } from '../host/zlib';
import { type Extent, extentsOf, HEADER_AREA_BYTES } from './geometry';

export const NEXT_BYTES = 8;
const SIZE_AT = NEXT_BYTES;
export const FIRST_HEADER_BYTES = NEXT_BYTES + 4;
const END_OF_CHAIN = -1;

const CHECKSUM_AT = FIRST_HEADER_BYTES;
const BIRTH_AT = CHECKSUM_AT + 4;
const KIND_AT = BIRTH_AT + 6;
const TAG_AT = KIND_AT + 1;

/** Without a tag. */
const ENVELOPE_BYTES = TAG_AT - CHECKSUM_AT;

/** Keeps a search of the file from taking a value, or the file's own accounts, for a user's node. */
export const RECORD_KIND = { other: 0, node: 1, bookkeepingNode: 2 } as const;
export type RecordKind = (typeof RECORD_KIND)[keyof typeof RECORD_KIND];

type Envelope = Pick<Address, 'checksum' | 'birth' | 'tag'>;

/** `sizeBytes` counts the envelope. */
function chainPages(sizeBytes: number, pageBytes: number): number {
  return Math.ceil((sizeBytes + FIRST_HEADER_BYTES - NEXT_BYTES) / (pageBytes - NEXT_BYTES));
}

function writeNext(bytes: Uint8Array, at: number, offset: number): void {
  const isEnd = offset === END_OF_CHAIN;
  writeUint16(bytes, at, isEnd ? 0xffff : 0);
  writeUint48(bytes, at + 2, isEnd ? 2 ** 48 - 1 : offset);
}

/** An offset, `END_OF_CHAIN`, or NaN for what can be neither. */
function readNext(bytes: Uint8Array, at: number): number {
  const high = readUint16(bytes, at);
  if (high === 0) return readUint48(bytes, at + 2);
  return high === 0xffff && readUint48(bytes, at + 2) === 2 ** 48 - 1 ? END_OF_CHAIN : NaN;
}

/** What a page claims, if it is the first of a record. Only reading the record proves it. */
export function readEnvelope(page: Uint8Array, isEncrypted: boolean): Envelope {
  return {
    checksum: readUint32(page, CHECKSUM_AT),
    birth: readUint48(page, BIRTH_AT),
    tag: isEncrypted ? copyOf(page, TAG_AT, TAG_AT + TAG_BYTES) : undefined,
  };
}

function hasEnvelope(page: Uint8Array, { checksum, birth, tag }: Envelope): boolean {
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

function startSeed(birth: number, kind: number): number {
  return mixIntoSeed(mixIntoSeed(0, birth), kind);
}

/** What encryption authenticates beside a record's bytes. */
export function associatedData(offset: number, birth: number): Uint8Array {
  const bytes = new Uint8Array(12);
  writeUint48(bytes, 0, offset);
  writeUint48(bytes, 6, birth);
  return bytes;
}

/** The most that one system call reads or writes, and the size of a large value's chunks. */
export const TRANSFER_BYTES = 256 * 1024;

/** Sees each page of a chain as it is read, before the chain as a whole has been checked. */
export type PageVisitor = (page: number, bytes: Uint8Array, usedBytes: number) => void;

/** Reads records, and returns none that does not match its address. */
export class RecordReader {
  readonly device: Device;
  readonly pageBytes: number;
  readonly cipher: Cipher | undefined;
  readonly addressBytes: number;
  readonly envelopeBytes: number;
  recordsRead: number = 0;
  /** What the envelope of the record last read says it is. */
  lastKind: number = 0;
  /** Set by the writer, if there is one. */
  beforeRead: ((address: Address) => void) | undefined = undefined;
  readonly #overheadBytes: number;
  readonly #onePage: Uint8Array;
  #manyPages: Uint8Array = NO_BYTES;
  readonly #joined: ByteWriter = new ByteWriter();

  constructor(device: Device, pageBytes: number, cipher: Cipher | undefined) {
    this.device = device;
    this.pageBytes = pageBytes;
    this.cipher = cipher;
    this.addressBytes = ADDRESS_BYTES + (cipher ? TAG_BYTES : 0);
    this.envelopeBytes = ENVELOPE_BYTES + (cipher ? TAG_BYTES : 0);
    this.#overheadBytes = this.envelopeBytes + (cipher?.overheadBytes ?? 0);
    this.#onePage = new Uint8Array(pageBytes);
  }

  /** The most that a record of this many pages holds. */
  capacity(pageCount: number): number {
    const chainBytes = pageCount * (this.pageBytes - NEXT_BYTES);
    return chainBytes - (FIRST_HEADER_BYTES - NEXT_BYTES) - this.#overheadBytes;
  }

  pagesFor(sizeBytes: number): number {
    return chainPages(sizeBytes + this.#overheadBytes, this.pageBytes);
  }

  pageOf(address: Pick<Address, 'offset'>): number {
    return address.offset / this.pageBytes;
  }

  /** The record's bytes, valid only until the next read. */
  read(address: Address, visit?: PageVisitor): Uint8Array {
    this.recordsRead++;
    const stored = this.#readChain(address, visit);
    if (this.cipher === undefined) return stored;
    const associated = associatedData(address.offset, address.birth);
    const plain = address.tag && this.cipher.open(stored, associated, address.tag);
    if (plain === undefined) throw this.damage(address, 'it fails authentication');
    return plain;
  }

  /** The pages of a record. Only a scattered one has to be read for that. */
  extents(address: Address): Extent[] {
    if (address.runPages > 0) return [{ page: this.pageOf(address), count: address.runPages }];
    const pages: number[] = [];
    this.#readChain(address, (page: number): void => void pages.push(page));
    return extentsOf(pages);
  }

  damage(address: Pick<Address, 'offset'>, problem: string): TreeringError {
    return corrupt(
      `${this.device.name} is damaged at page ${Math.floor(this.pageOf(address))}: ${problem}. ` +
        'Restore a backup, or copy what is left with `treering salvage`',
    );
  }

  #readChain(address: Address, visit: PageVisitor | undefined): Uint8Array {
    this.beforeRead?.(address);
    const { pageBytes, envelopeBytes } = this;
    let offset = address.offset;
    let window = this.#fetch(address, offset, address.runPages);
    let at = 0;
    let remaining = readUint32(window, SIZE_AT);
    const pageCount = chainPages(remaining, pageBytes);
    const isPlausible =
      address.runPages > 0 ? address.runPages === pageCount : remaining <= this.#largestRecord();
    if (!isPlausible || remaining < envelopeBytes) {
      throw this.damage(address, `a record cannot be ${remaining} bytes long here`);
    }
    remaining -= envelopeBytes;

    const joined = this.#joined.reset();
    const isExpected = hasEnvelope(window, address);
    let seed = startSeed(address.birth, (this.lastKind = storedKind(window)));
    // The size bounds the loop, so a chain that circles ends too.
    for (let index = 0; ; index++) {
      const start = at + (index === 0 ? FIRST_HEADER_BYTES + envelopeBytes : NEXT_BYTES);
      const end = Math.min(start + remaining, at + pageBytes);
      const next = readNext(window, at);
      seed = mixIntoSeed(seed, offset / pageBytes);
      visit?.(offset / pageBytes, window.subarray(at, at + pageBytes), end - at);
      if (index === pageCount - 1) {
        const stored =
          index === 0 ? window.subarray(start, end) : joined.append(window, start, end).view();
        if (!isExpected || next !== END_OF_CHAIN || zlib.crc32(stored, seed) !== address.checksum) {
          throw this.damage(address, 'its checksum does not match');
        }
        return stored;
      }
      joined.append(window, start, end);
      remaining -= end - start;

      const isAdjacent = next === offset + pageBytes;
      if (!isAdjacent && address.runPages > 0) throw this.damage(address, 'its chain is broken');
      offset = next;
      at += pageBytes;
      if (!isAdjacent || at === window.length) {
        window = this.#fetch(address, offset, isAdjacent ? pageCount - index - 1 : 1);
        at = 0;
      }
    }
  }

  #largestRecord(): number {
    return Math.max(this.device.size(), TRANSFER_BYTES);
  }

  /** Reads up to `pageCount` whole pages, and one at least. */
  #fetch(address: Address, offset: number, pageCount: number): Uint8Array {
    const { pageBytes } = this;
    if (!(offset >= HEADER_AREA_BYTES) || offset % pageBytes !== 0) {
      throw this.damage(address, 'it leads to something that is not a page');
    }
    let window = this.#onePage;
    if (pageCount > 1) {
      if (this.#manyPages.length === 0) this.#manyPages = new Uint8Array(TRANSFER_BYTES);
      window = this.#manyPages.subarray(0, pageCount * pageBytes);
    }
    const bytesRead = this.device.read(window, offset);
    if (bytesRead < pageBytes) throw this.damage(address, 'it lies past the end of the file');
    return bytesRead === window.length
      ? window
      : window.subarray(0, bytesRead - (bytesRead % pageBytes));
  }
}

/** Lays records out as chains, and gathers adjacent pages into single writes. */
export class RecordWriter {
  readonly #records: RecordReader;
  readonly #run: Uint8Array = new Uint8Array(TRANSFER_BYTES);
  #runOffset: number = 0;
  #runBytes: number = 0;
  #birth: number = 0;

  constructor(records: RecordReader) {
    this.#records = records;
    // A record of the commit in the making may still be in the buffer.
    records.beforeRead = ({ birth }: Address): void => {
      if (birth === this.#birth) this.flush();
    };
  }

  /** `pages` must be as many as the record needs. It may stay in the buffer until `flush`. */
  write(
    record: Uint8Array,
    pages: readonly number[],
    birth: number,
    hasLinks: boolean,
    kind: RecordKind,
  ): Address {
    const { pageBytes, envelopeBytes, cipher } = this.#records;
    const run = this.#run;
    const offset = pages[0] * pageBytes;
    this.#birth = birth;
    const encrypted = cipher?.seal(record, associatedData(offset, birth));
    const stored = encrypted?.sealed ?? record;

    let seed = startSeed(birth, kind);
    let isOneRun = pages.length <= MAX_RUN_PAGES;
    for (let index = 0; index < pages.length; index++) {
      seed = mixIntoSeed(seed, pages[index]);
      isOneRun &&= pages[index] === pages[0] + index;
    }
    const runPages = isOneRun ? pages.length : 0;
    const checksum = zlib.crc32(stored, seed);
    const address = { offset, birth, runPages, hasLinks, checksum, tag: encrypted?.tag };

    for (let index = 0, written = 0; index < pages.length; index++) {
      const at = this.#placeFor(pages[index] * pageBytes);
      const start = at + (index === 0 ? FIRST_HEADER_BYTES + envelopeBytes : NEXT_BYTES);
      const end = Math.min(start + stored.length - written, at + pageBytes);
      writeNext(run, at, index + 1 < pages.length ? pages[index + 1] * pageBytes : END_OF_CHAIN);
      if (index === 0) {
        writeUint32(run, at + SIZE_AT, envelopeBytes + stored.length);
        writeUint32(run, at + CHECKSUM_AT, checksum);
        writeUint48(run, at + BIRTH_AT, birth);
        run[at + KIND_AT] = kind;
        if (encrypted) copyBytes(encrypted.tag, 0, TAG_BYTES, run, at + TAG_AT);
      }
      copyBytes(stored, written, (written += end - start), run, start);
      // The buffer still holds earlier records, which must not leak into this page.
      run.fill(0, end, at + pageBytes);
    }
    return address;
  }

  /** Writes a whole page exactly as given. */
  writePage(page: number, bytes: Uint8Array): void {
    this.#run.set(bytes, this.#placeFor(page * this.#records.pageBytes));
  }

  flush(): void {
    if (this.#runBytes === 0) return;
    const bytes = this.#run.subarray(0, this.#runBytes);
    this.#runBytes = 0;
    this.#records.device.write(bytes, this.#runOffset);
  }

  /** Forgets what has not been flushed: its pages may belong to someone else by the next flush. */
  discard(): void {
    this.#runBytes = 0;
  }

  #placeFor(offset: number): number {
    if (offset !== this.#runOffset + this.#runBytes || this.#runBytes === TRANSFER_BYTES) {
      this.flush();
      this.#runOffset = offset;
    }
    const at = this.#runBytes;
    this.#runBytes += this.#records.pageBytes;
    return at;
  }
}
