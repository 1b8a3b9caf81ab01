// The bytes of a pin file; see docs/internals/locks.md.
import { ByteReader, ByteWriter, hasCode, readUint32, writeUint32 } from '@treering/core';
import { crc32 } from '../devices/system';
import type { PeerPins, PublishedPin } from './peers';

/** Outside the checksum: one byte cannot be torn, so it can be read during any write. */
const RECOVERED_AT = 0;
const CHECKSUM_AT = 1;
const LENGTH_AT = 5;
const VERSION_AT = 9;
const VERSION = 1;

export const NO_PINS: PeerPins = { processId: 0, threadId: 0, pins: [], holdsAll: false };
/** Stands for pins that could not be read. */
export const UNKNOWN_PINS: PeerPins = { ...NO_PINS, holdsAll: true };

const writer = new ByteWriter();

/** The result is valid until the next call. */
export function encodePinRecord(peer: PeerPins, recovered: boolean): Uint8Array {
  writer.reset().uint8(Number(recovered)).uint32(0).uint32(0).uint8(VERSION);
  writer.uint32(peer.processId).uint32(peer.threadId);
  writer.uint8(Number(peer.holdsAll)).uint32(peer.pins.length);
  for (const { sequence, deep, sinceMs, root } of peer.pins) {
    writer.uint48(sequence).uint8(Number(deep)).uint48(Math.floor(sinceMs)).sized(root);
  }
  const bytes = writer.view();
  writeUint32(bytes, LENGTH_AT, bytes.length);
  writeUint32(bytes, CHECKSUM_AT, crc32(bytes.subarray(LENGTH_AT), 0));
  return bytes;
}

export function saysRecovered(bytes: Uint8Array): boolean {
  return bytes[RECOVERED_AT] === 1;
}

/** How long the record claims to be. What follows it is left over from a longer one. */
export function claimedBytes(bytes: Uint8Array): number {
  return bytes.length < VERSION_AT ? VERSION_AT : readUint32(bytes, LENGTH_AT);
}

/** `undefined` if the record is torn, damaged or of another version. */
export function decodePinRecord(bytes: Uint8Array): PeerPins | undefined {
  if (bytes.length === 0) return NO_PINS;
  const end = claimedBytes(bytes);
  if (end > bytes.length || end <= VERSION_AT || bytes[VERSION_AT] !== VERSION) return undefined;
  if (readUint32(bytes, CHECKSUM_AT) !== crc32(bytes.subarray(LENGTH_AT, end), 0)) return undefined;
  try {
    return readBody(new ByteReader(bytes.subarray(VERSION_AT + 1, end), 'a pin file'));
  } catch (error) {
    if (hasCode(error, 'CORRUPT')) return undefined;
    throw error;
  }
}

function readBody(reader: ByteReader): PeerPins {
  const processId = reader.uint32();
  const threadId = reader.uint32();
  const holdsAll = reader.uint8() === 1;
  const pins: PublishedPin[] = [];
  for (let left = reader.uint32(); left > 0; left--) {
    const sequence = reader.uint48();
    const deep = reader.uint8() === 1;
    pins.push({ sequence, deep, sinceMs: reader.uint48(), root: reader.sized() });
  }
  return { processId, threadId, pins, holdsAll };
}
