import { deflateSync, inflateSync } from 'fflate';
import { inflateExactly } from './inflate-exactly';
import type { Zlib } from './zlib';

const CRC_POLYNOMIAL = 0xedb88320;

const CRC_TABLE: Int32Array = Int32Array.from({ length: 256 }, (_, byte: number): number => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ CRC_POLYNOMIAL : crc >>> 1;
  return crc;
});

function crc32(bytes: Uint8Array, seed: number): number {
  let crc = ~seed;
  for (let at = 0; at < bytes.length; at++) crc = CRC_TABLE[(crc ^ bytes[at]) & 0xff] ^ (crc >>> 8);
  return ~crc >>> 0;
}

function inflate(bytes: Uint8Array, sizeBytes: number): Uint8Array {
  // fflate drops what does not fit, so one spare byte is what shows a result to be too long.
  return inflateExactly(bytes, sizeBytes, () =>
    inflateSync(bytes, { out: new Uint8Array(sizeBytes + 1) }),
  );
}

export const zlib: Zlib = {
  crc32,
  deflate: (bytes: Uint8Array): Uint8Array => deflateSync(bytes),
  inflate,
};
