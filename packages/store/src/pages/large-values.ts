// A value too large for its leaf is a record of its own, and the leaf keeps a link to it:
//
//   │ value size 4 │ address │
//
// If the address has its links bit set, the record is a list of the addresses of the value's
// chunks. Each chunk is checked by itself, so a stream never has to pass on unchecked bytes.

import {
  type Address,
  ByteReader,
  ByteWriter,
  copyOf,
  corrupt,
  equalBytes,
  MAX_VALUE_BYTES,
  type Node,
  type Payload,
  readAddress,
  readUint32,
  sameAddress,
} from '@treering/core';
import { CachedValue, type NodeStore } from './node-store';
import { type PageVisitor, type RecordReader, TRANSFER_BYTES } from './records';
import { appendAddress, takeAddress } from './root';

/** A compressed collection adds a marker, and a few bytes to each block that did not shrink. */
const MAX_STORED_BYTES = MAX_VALUE_BYTES + 2 ** 16;
const SIZE_BYTES = 4;

export interface ValueLink {
  readonly sizeBytes: number;
  readonly address: Address;
}

/** Leaves room for two entries with short keys in a leaf. */
export function inlineLimit(records: RecordReader): number {
  return (records.capacity(1) >> 1) - 48;
}

/** The size of every chunk but the last, and the most that a value of one record holds. */
export function chunkBytes(records: RecordReader): number {
  return records.capacity(TRANSFER_BYTES / records.pageBytes);
}

export function linkPayload(records: RecordReader, link: ValueLink): Payload {
  const out = new ByteWriter().uint32(link.sizeBytes);
  const { bytes, length } = appendAddress(out, link.address, records.addressBytes);
  return { bytes, length, external: true };
}

/** The link in an external leaf entry. */
export function linkAt(records: RecordReader, leaf: Node, index: number): ValueLink {
  const start = leaf.payloadStart(index);
  const end = leaf.entryEnd(index);
  if (end - start === SIZE_BYTES + records.addressBytes) {
    const sizeBytes = readUint32(leaf.bytes, start);
    const address = readAddress(leaf.bytes, start + SIZE_BYTES, end);
    if (address.offset !== 0 && sizeBytes <= MAX_STORED_BYTES) return { sizeBytes, address };
  }
  throw corrupt(`${records.device.name} holds a malformed link to a value`);
}

export function encodeChunkList(records: RecordReader, chunks: readonly Address[]): Uint8Array {
  const out = new ByteWriter();
  for (const chunk of chunks) appendAddress(out, chunk, records.addressBytes);
  return out.view();
}

/** The records that hold the value's bytes, in order. */
export function chunksOf(records: RecordReader, link: ValueLink, visit?: PageVisitor): ValueLink[] {
  if (!link.address.hasLinks) return [link];
  const input = new ByteReader(records.read(link.address, visit), 'a list of chunks');
  const fullBytes = chunkBytes(records);
  if (input.remaining !== Math.ceil(link.sizeBytes / fullBytes) * records.addressBytes) {
    throw records.damage(link.address, 'its chunks do not add up to the size of the value');
  }
  const chunks: ValueLink[] = [];
  for (let remaining = link.sizeBytes; remaining > 0; remaining -= fullBytes) {
    const address = takeAddress(input, records.addressBytes);
    if (address === undefined) throw records.damage(link.address, 'a chunk is missing');
    chunks.push({ sizeBytes: Math.min(remaining, fullBytes), address });
  }
  return chunks;
}

/** Valid only until the next read. */
export function readChunk(
  records: RecordReader,
  chunk: ValueLink,
  visit?: PageVisitor,
): Uint8Array {
  const bytes = records.read(chunk.address, visit);
  if (bytes.length === chunk.sizeBytes) return bytes;
  throw records.damage(
    chunk.address,
    `it holds ${bytes.length} bytes instead of ${chunk.sizeBytes}`,
  );
}

/** The whole value. It may be the cache's own copy, so it must not be edited or handed out. */
export function readLargeValue({ records, cache }: NodeStore, link: ValueLink): Uint8Array {
  if (link.address.hasLinks) return joinChunks(records, link);
  const page = records.pageOf(link.address);
  const cached = cache.get(page, link.address);
  if (cached instanceof CachedValue) return cached.bytes;
  const bytes = copyOf(readChunk(records, link));
  cache.put(page, new CachedValue(bytes, link.address));
  return bytes;
}

/** A copy of a leaf entry's value, wherever it is kept. */
export function copyValueAt(nodes: NodeStore, leaf: Node, index: number): Uint8Array {
  if (!leaf.isExternal(index)) return leaf.payload(index);
  return joinChunks(nodes.records, linkAt(nodes.records, leaf, index));
}

function joinChunks(records: RecordReader, link: ValueLink): Uint8Array {
  if (!link.address.hasLinks) return copyOf(readChunk(records, link));
  const chunks = chunksOf(records, link);
  if (link.sizeBytes > records.device.size()) {
    throw records.damage(link.address, 'its value is larger than the file');
  }
  const value = new Uint8Array(link.sizeBytes);
  let at = 0;
  for (const chunk of chunks) {
    value.set(readChunk(records, chunk), at);
    at += chunk.sizeBytes;
  }
  return value;
}

/** A value that lies outside its leaf, for those who must not read it whole. */
export class LargeValue {
  readonly #records: RecordReader;
  readonly #link: ValueLink;

  constructor(records: RecordReader, link: ValueLink) {
    this.#records = records;
    this.#link = link;
  }

  get sizeBytes(): number {
    return this.#link.sizeBytes;
  }

  get offset(): number {
    return this.#link.address.offset;
  }

  /** A function for each chunk, which reads a copy of it. */
  chunks(): (() => Uint8Array)[] {
    const records = this.#records;
    return chunksOf(records, this.#link).map(
      (chunk: ValueLink) => (): Uint8Array => copyOf(readChunk(records, chunk)),
    );
  }

  isSameRecord(other: LargeValue | undefined): boolean {
    return other !== undefined && sameAddress(this.#link.address, other.#link.address);
  }

  /** A value that was written again has a new link. */
  hasSameBytes(other: LargeValue | undefined): boolean {
    if (other?.sizeBytes !== this.sizeBytes) return false;
    const others = other.chunks();
    return this.chunks().every((read, index: number): boolean =>
      equalBytes(read(), others[index]()),
    );
  }
}
