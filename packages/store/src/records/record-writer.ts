import { type Address, copyBytes, MAX_RUN_PAGES, writeUint32 } from '@treering/core';
import type { Device } from '../devices/device';
import type { Cipher } from '../platform/platform';
import {
  associatedData,
  checksumOf,
  END_OF_CHAIN,
  FIRST_HEADER_BYTES,
  mixIntoSeed,
  NEXT_BYTES,
  type RecordKind,
  SIZE_AT,
  startSeed,
  writeEnvelope,
  writeNext,
} from './page-io';
import { type RecordReader, TRANSFER_BYTES } from './record-reader';

/** Lays records out as chains, and gathers adjacent pages into single writes. */
export class RecordWriter {
  readonly #device: Device;
  readonly #pageBytes: number;
  readonly #envelopeBytes: number;
  readonly #cipher: Cipher | undefined;
  readonly #run: Uint8Array = new Uint8Array(TRANSFER_BYTES);
  #runOffset: number = 0;
  #runBytes: number = 0;
  #birth: number = 0;

  constructor(records: RecordReader) {
    const { device, pageBytes, envelopeBytes, cipher } = records;
    // A record of the commit in the making may still be in the buffer.
    records.beforeRead = ({ birth }: Address): void => {
      if (birth === this.#birth) this.flush();
    };
    this.#device = device;
    this.#pageBytes = pageBytes;
    this.#envelopeBytes = envelopeBytes;
    this.#cipher = cipher;
  }

  /** `pages` must be as many as the record needs. It may stay in the buffer until `flush`. */
  write(
    record: Uint8Array,
    pages: readonly number[],
    birth: number,
    hasLinks: boolean,
    kind: RecordKind,
  ): Address {
    const pageBytes = this.#pageBytes;
    const run = this.#run;
    const offset = pages[0] * pageBytes;
    this.#birth = birth;
    const encrypted = this.#cipher?.seal(record, associatedData(offset, birth));
    const stored = encrypted?.sealed ?? record;

    let seed = startSeed(birth, kind);
    let isOneRun = pages.length <= MAX_RUN_PAGES;
    for (let index = 0; index < pages.length; index++) {
      seed = mixIntoSeed(seed, pages[index]);
      isOneRun &&= pages[index] === pages[0] + index;
    }
    const runPages = isOneRun ? pages.length : 0;
    const checksum = checksumOf(stored, seed);
    const address = { offset, birth, runPages, hasLinks, checksum, tag: encrypted?.tag };

    for (let index = 0, written = 0; index < pages.length; index++) {
      const at = this.#placeFor(pages[index] * pageBytes);
      const start = at + (index === 0 ? FIRST_HEADER_BYTES + this.#envelopeBytes : NEXT_BYTES);
      const end = Math.min(start + stored.length - written, at + pageBytes);
      writeNext(run, at, index + 1 < pages.length ? pages[index + 1] * pageBytes : END_OF_CHAIN);
      if (index === 0) {
        writeUint32(run, at + SIZE_AT, this.#envelopeBytes + stored.length);
        writeEnvelope(run, at, address, kind);
      }
      copyBytes(stored, written, (written += end - start), run, start);
      // The buffer still holds earlier records, which must not leak into this page.
      run.fill(0, end, at + pageBytes);
    }
    return address;
  }

  /** Writes a whole page exactly as given. */
  writePage(page: number, bytes: Uint8Array): void {
    this.#run.set(bytes, this.#placeFor(page * this.#pageBytes));
  }

  flush(): void {
    if (this.#runBytes === 0) return;
    const bytes = this.#run.subarray(0, this.#runBytes);
    this.#runBytes = 0;
    this.#device.write(bytes, this.#runOffset);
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
    this.#runBytes += this.#pageBytes;
    return this.#runBytes - this.#pageBytes;
  }
}
