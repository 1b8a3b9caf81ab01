import { corrupt, TreeringError } from '@treering/core';
import type { Device } from '../devices/device';
import { platform } from '../platform';
import type { Cipher, Secret } from '../platform/platform';
import { SLOT_OFFSETS } from './geometry';
import {
  type BadSlot,
  decodeHeader,
  encodeHeader,
  FORMAT_VERSION,
  type Header,
  HEADER_BYTES,
  isAuthentic,
  isUnfinishedFirstHeader,
  storedChecksum,
  storedSequence,
  storedVersion,
} from './header';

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
  unlock(secret: Secret | undefined): void {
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
      this.cipher = platform.createCipher(secret, keyInfo);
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
