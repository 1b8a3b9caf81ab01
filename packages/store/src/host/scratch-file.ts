import { ByteWriter, TreeringError } from '@treering/core';
import type { Device } from './device';
import type { Cipher } from './host';
import { zlib } from './zlib';

/** Where some bytes were put, and what they must be when they come back. */
export interface Block {
  readonly offset: number;
  readonly sizeBytes: number;
  readonly checksum: number;
  readonly tag: Uint8Array | undefined;
}

/** Working space for a load. It is made when first needed, and is as secret as the database. */
export class ScratchFile {
  readonly #create: () => Device;
  readonly #cipher: Cipher | undefined;
  #device: Device | undefined = undefined;
  #endOffset: number = 0;

  constructor(create: () => Device, cipher: Cipher | undefined) {
    this.#create = create;
    this.#cipher = cipher;
  }

  append(bytes: Uint8Array): Block {
    const offset = this.#endOffset;
    const encrypted = this.#cipher?.seal(bytes, associatedData(offset));
    const stored = encrypted?.sealed ?? bytes;
    this.#open().write(stored, offset);
    this.#endOffset += stored.length;
    const checksum = zlib.crc32(stored, 0);
    return { offset, sizeBytes: stored.length, checksum, tag: encrypted?.tag };
  }

  /** The block's bytes, which may lie in `buffer`. */
  read({ offset, sizeBytes, checksum, tag }: Block, buffer: ByteWriter): Uint8Array {
    const device = this.#open();
    const stored = buffer.reset().reserve(sizeBytes).subarray(0, sizeBytes);
    if (device.read(stored, offset) === sizeBytes && zlib.crc32(stored, 0) === checksum) {
      const plain = tag ? this.#cipher?.open(stored, associatedData(offset), tag) : stored;
      if (plain !== undefined) return plain;
    }
    throw new TreeringError('IO', `${device.name} did not give back what was written to it`);
  }

  close(): void {
    this.#device?.close();
  }

  #open(): Device {
    return (this.#device ??= this.#create());
  }
}

/** Shorter than a record's, so that a block can never pass for one. */
function associatedData(offset: number): Uint8Array {
  return new ByteWriter().uint48(offset).view();
}
