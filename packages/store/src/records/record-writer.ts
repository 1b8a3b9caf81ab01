import { type Address, copyBytes, MAX_RUN_PAGES, writeUint32 } from '@treering/core';
import type { Device } from '../devices/device';
import { platform } from '../platform';
import type { Cipher } from '../platform/platform';
import {
  associatedData,
  checksumSeed,
  END_OF_CHAIN,
  FIRST_HEADER_BYTES,
  NEXT_BYTES,
  SIZE_AT,
  writeNext,
} from './page-io';
import { type RecordReader, TRANSFER_BYTES } from './record-reader';

/** Lays records out as chains, and gathers adjacent pages into single writes. */
export class RecordWriter {
  readonly #device: Device;
  readonly #pageBytes: number;
  readonly #cipher: Cipher | undefined;
  readonly #run: Uint8Array = new Uint8Array(TRANSFER_BYTES);
  #runOffset: number = 0;
  #runBytes: number = 0;

  constructor({ device, pageBytes, cipher }: RecordReader) {
    this.#device = device;
    this.#pageBytes = pageBytes;
    this.#cipher = cipher;
  }

  /** `pages` must be as many as the record needs. It cannot be read until after `flush`. */
  write(record: Uint8Array, pages: readonly number[], birth: number, hasLinks: boolean): Address {
    const pageBytes = this.#pageBytes;
    const run = this.#run;
    const offset = pages[0] * pageBytes;
    const encrypted = this.#cipher?.seal(record, associatedData(offset, birth));
    const stored = encrypted?.sealed ?? record;

    let checksum = checksumSeed(pages[0], birth);
    let isOneRun = pages.length <= MAX_RUN_PAGES;
    for (let index = 0, written = 0; index < pages.length; index++) {
      const at = this.#placeFor(pages[index] * pageBytes);
      const start = at + (index === 0 ? FIRST_HEADER_BYTES : NEXT_BYTES);
      const end = Math.min(start + stored.length - written, at + pageBytes);
      writeNext(run, at, index + 1 < pages.length ? pages[index + 1] * pageBytes : END_OF_CHAIN);
      if (index === 0) writeUint32(run, at + SIZE_AT, stored.length);
      copyBytes(stored, written, (written += end - start), run, start);
      // The buffer still holds earlier records, which must not leak into this page.
      run.fill(0, end, at + pageBytes);
      checksum = platform.crc32(run.subarray(at, end), checksum);
      isOneRun &&= pages[index] === pages[0] + index;
    }
    const runPages = isOneRun ? pages.length : 0;
    return { offset, birth, runPages, hasLinks, checksum, tag: encrypted?.tag };
  }

  /** Writes a whole page exactly as given. */
  writePage(page: number, bytes: Uint8Array): void {
    this.#run.set(bytes, this.#placeFor(page * this.#pageBytes));
  }

  flush(): void {
    const bytes = this.#run.subarray(0, this.#runBytes);
    this.#runBytes = 0;
    if (bytes.length > 0) this.#device.write(bytes, this.#runOffset);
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
