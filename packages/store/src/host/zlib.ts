// Pure functions, so they are imported and not handed in. The browser build takes zlib.browser.ts.
import { constants, crc32 as zlibCrc32, deflateRawSync, inflateRawSync } from 'node:zlib';
import { inflateExactly } from './inflate-exactly';

export interface Zlib {
  /** The CRC-32 of zlib, continued from `seed`. */
  crc32(bytes: Uint8Array, seed: number): number;
  /** Raw DEFLATE. */
  deflate(bytes: Uint8Array): Uint8Array;
  /** Throws `CORRUPT` unless the result is exactly `sizeBytes` long. */
  inflate(bytes: Uint8Array, sizeBytes: number): Uint8Array;
}

function crc32(bytes: Uint8Array, seed: number): number {
  // An empty array may have no address, which zlib answers with 0 instead of the seed.
  return bytes.length === 0 ? seed >>> 0 : zlibCrc32(bytes, seed >>> 0);
}

/** A plain array that keeps no larger buffer alive, as a slice of Node's pool would. */
function detach(buffer: Buffer): Uint8Array {
  const fillsItsBuffer = buffer.buffer.byteLength - buffer.length <= 1 && buffer.byteOffset === 0;
  return fillsItsBuffer ? new Uint8Array(buffer.buffer, 0, buffer.length) : new Uint8Array(buffer);
}

function inflate(bytes: Uint8Array, sizeBytes: number): Uint8Array {
  // With one spare byte, zlib finishes in a single chunk.
  const chunkSize = Math.max(sizeBytes + 1, constants.Z_MIN_CHUNK);
  return inflateExactly(bytes, sizeBytes, () =>
    detach(inflateRawSync(bytes, { chunkSize, maxOutputLength: sizeBytes + 1 })),
  );
}

export const zlib: Zlib = {
  crc32,
  deflate: (bytes: Uint8Array): Uint8Array => detach(deflateRawSync(bytes)),
  inflate,
};
