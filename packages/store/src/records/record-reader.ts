import {
  type Address,
  ADDRESS_BYTES,
  ByteWriter,
  corrupt,
  NO_BYTES,
  readUint32,
  type TreeringError,
} from '@treering/core';
import type { Device } from '../devices/device';
import { type Cipher, TAG_BYTES } from '../platform/platform';
import { type Extent, extentsOf, HEADER_AREA_BYTES } from './geometry';
import {
  associatedData,
  capacityOf,
  checksumOf,
  END_OF_CHAIN,
  ENVELOPE_BYTES,
  FIRST_HEADER_BYTES,
  hasEnvelope,
  mixIntoSeed,
  NEXT_BYTES,
  pagesFor,
  readNext,
  SIZE_AT,
  startSeed,
  storedKind,
} from './page-io';

/** The most that one system call reads or writes, and the size of a large value's chunks. */
export const TRANSFER_BYTES = 256 * 1024;

/** Sees each page of a chain as it is read, before the chain as a whole has been checked. */
export type PageVisitor = (page: number, bytes: Uint8Array) => void;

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
    return capacityOf(pageCount, this.pageBytes) - this.#overheadBytes;
  }

  pagesFor(sizeBytes: number): number {
    return pagesFor(sizeBytes + this.#overheadBytes, this.pageBytes);
  }

  pageOf(address: Address): number {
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

  damage(address: Address, problem: string): TreeringError {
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
    const pageCount = pagesFor(remaining, pageBytes);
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
      visit?.(offset / pageBytes, window.subarray(at, at + pageBytes));
      if (index === pageCount - 1) {
        const stored =
          index === 0 ? window.subarray(start, end) : joined.append(window, start, end).view();
        if (!isExpected || next !== END_OF_CHAIN || checksumOf(stored, seed) !== address.checksum) {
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
