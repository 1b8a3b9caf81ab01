import { ByteWriter, TreeringError } from '@treering/core';
import { type Cipher, type Device, platform } from '@treering/store';

/** Where some bytes were put, and what they must be when they come back. */
export interface Block {
  readonly offset: number;
  readonly sizeBytes: number;
  readonly checksum: number;
  readonly tag: Uint8Array | undefined;
}

/** Working space for a load. It is made when first needed, and is as secret as the database. */
export class ScratchFile {
  readonly #nearPath: string | undefined;
  readonly #cipher: Cipher | undefined;
  #device: Device | undefined = undefined;
  #endOffset: number = 0;

  constructor(nearPath: string | undefined, cipher: Cipher | undefined) {
    this.#nearPath = nearPath;
    this.#cipher = cipher;
  }

  append(bytes: Uint8Array): Block {
    const offset = this.#endOffset;
    const encrypted = this.#cipher?.seal(bytes, associatedData(offset));
    const stored = encrypted?.sealed ?? bytes;
    this.#open().write(stored, offset);
    this.#endOffset += stored.length;
    const checksum = platform.crc32(stored, 0);
    return { offset, sizeBytes: stored.length, checksum, tag: encrypted?.tag };
  }

  /** The block's bytes, which may lie in `buffer`. */
  read({ offset, sizeBytes, checksum, tag }: Block, buffer: ByteWriter): Uint8Array {
    const device = this.#open();
    const stored = buffer.reset().reserve(sizeBytes).subarray(0, sizeBytes);
    if (device.read(stored, offset) === sizeBytes && platform.crc32(stored, 0) === checksum) {
      const plain = tag ? this.#cipher?.open(stored, associatedData(offset), tag) : stored;
      if (plain !== undefined) return plain;
    }
    throw new TreeringError('IO', `${device.name} did not give back what was written to it`);
  }

  close(): void {
    this.#device?.close();
  }

  #open(): Device {
    return (this.#device ??= platform.scratchDevice(this.#nearPath));
  }
}

/** Shorter than a record's, so that a block can never pass for one. */
function associatedData(offset: number): Uint8Array {
  return new ByteWriter().uint48(offset).view();
}
