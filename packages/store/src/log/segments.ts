// The log's pages, and the record that lists them. docs/internals/format.md has the bytes.
import { type Address, ByteReader, ByteWriter, compareBytes, NO_BYTES } from '@treering/core';
import { type Extent, firstDataPage, MAX_FILE_BYTES, PageSet } from '../pages/geometry';
import type { PageVisitor, RecordReader } from '../pages/records';

/** A place in the sweep through all collections and their keys, which goes on lap after lap. */
export interface Cut {
  readonly lap: number;
  readonly name: Uint8Array;
  readonly key: Uint8Array;
}

export interface Segment {
  /** Random. It tells this segment, and its entries, from any other that had the same pages. */
  readonly salt: number;
  readonly firstRevision: number;
  /** How far the sweep had got when it was opened. */
  readonly cut: Cut;
  readonly extents: readonly (Extent & { readonly birth: number })[];
  /** These three are zero while it is open: where its entries end, and the last one's checksum. */
  readonly length: number;
  readonly checksum: number;
  /** How much was durable before the checkpoint that closed it. */
  readonly syncedBytes: number;
}

/** Far above what a writer makes. It bounds the memory that a damaged list can ask for. */
const MAX_SEGMENT_BYTES = 4 * 1024 * 1024;

export function lapStart(lap: number): Cut {
  return { lap, name: NO_BYTES, key: NO_BYTES };
}

/** Whether the sweep has passed every key on its way from one cut to another. */
export function isFullLap(from: Cut, to: Cut): boolean {
  const order = compareBytes(to.name, from.name) || compareBytes(to.key, from.key);
  return to.lap - from.lap > (order >= 0 ? 0 : 1);
}

/** The keys from the first up to, but without, the second; without that, to the end. */
export type KeyStretch = readonly [from: Uint8Array, to: Uint8Array | undefined];

/** The keys of one collection that the sweep passes between two cuts. */
export function sweptKeys(name: Uint8Array, from: Cut, to: Cut): KeyStretch[] {
  if (isFullLap(from, to)) return [[NO_BYTES, undefined]];
  const [afterFrom, afterTo] = [compareBytes(name, from.name), compareBytes(name, to.name)];
  const [low, high] = [afterFrom === 0 ? from.key : NO_BYTES, afterTo === 0 ? to.key : undefined];
  if (from.lap === to.lap) return afterFrom >= 0 && afterTo <= 0 ? [[low, high]] : [];
  const stretches: KeyStretch[] = afterFrom >= 0 ? [[low, undefined]] : [];
  return afterTo <= 0 ? [...stretches, [NO_BYTES, high]] : stretches;
}

export function pagesOf({ extents }: Pick<Segment, 'extents'>): number {
  return extents.reduce((sum: number, { count }: Extent): number => sum + count, 0);
}

/** Fills `bytes` from `start` up to `end` with that part of the segment. What the file lacks is zeros. */
export function readSegment(
  records: RecordReader,
  segment: Segment,
  bytes: Uint8Array,
  start: number,
  end: number,
): void {
  forEachRun(records, segment, start, end, (from: number, to: number, offset: number): void => {
    bytes.fill(0, from + records.device.read(bytes.subarray(from, to), offset), to);
  });
}

/** Writes `bytes` to the segment at `position`. */
export function writeSegment(
  records: RecordReader,
  segment: Segment,
  bytes: Uint8Array,
  position: number,
): void {
  forEachRun(
    records,
    segment,
    position,
    position + bytes.length,
    (from: number, to: number, offset: number): void =>
      records.device.write(
        to - from === bytes.length ? bytes : bytes.subarray(from - position, to - position),
        offset,
      ),
  );
}

/** Where in the file a place of the segment lies. */
export function offsetIn(records: RecordReader, segment: Segment, position: number): number {
  let found = segment.extents[0].page * records.pageBytes;
  forEachRun(
    records,
    segment,
    position,
    position + 1,
    (_from, _to, offset): void => void (found = offset),
  );
  return found;
}

function forEachRun(
  { pageBytes }: RecordReader,
  { extents }: Segment,
  start: number,
  end: number,
  transfer: (from: number, to: number, offset: number) => void,
): void {
  let at = 0;
  for (const { page, count } of extents) {
    const [from, to] = [Math.max(start, at), Math.min(end, at + count * pageBytes)];
    if (from < to) transfer(from, to, page * pageBytes + from - at);
    at += count * pageBytes;
  }
}

export function encodeSegments(segments: readonly Segment[]): Uint8Array {
  const out = new ByteWriter();
  for (const { salt, firstRevision, length, checksum, syncedBytes, cut, extents } of segments) {
    out.uint32(salt).uint48(firstRevision).uint32(length).uint32(checksum).uint32(syncedBytes);
    out.varint(cut.lap).sized(cut.name).sized(cut.key).varint(extents.length);
    for (const { page, count, birth } of extents) out.varint(page).varint(count).varint(birth);
  }
  return out.view();
}

/** Oldest first. The last is the open one. */
export function readSegments(
  records: RecordReader,
  address: Address,
  visit?: PageVisitor,
): Segment[] {
  const { pageBytes } = records;
  const input = new ByteReader(records.read(address, visit), 'the list of segments');
  const segments: Segment[] = [];
  const seen = new PageSet();
  do {
    const [salt, firstRevision] = [input.uint32(), input.uint48()];
    const [length, checksum, syncedBytes] = [input.uint32(), input.uint32(), input.uint32()];
    const cut = { lap: input.varint(), name: input.sized(), key: input.sized() };
    const extents = [];
    for (let left = input.varint(); left > 0; left--) {
      extents.push({ page: input.varint(), count: input.varint(), birth: input.varint() });
    }
    const sizeBytes = pagesOf({ extents }) * pageBytes;
    let isSound = sizeBytes > 0 && sizeBytes <= MAX_SEGMENT_BYTES && length <= sizeBytes;
    for (const { page, count, birth } of extents) {
      isSound &&= page >= firstDataPage(pageBytes) && (page + count) * pageBytes < MAX_FILE_BYTES;
      isSound &&= birth > 0 && birth <= address.birth;
      for (let at = page; isSound && at < page + count; at++) isSound = seen.add(at);
    }
    if (!isSound) throw records.damage(address, 'it lists an impossible segment of the log');
    segments.push({ salt, firstRevision, length, checksum, syncedBytes, cut, extents });
  } while (input.remaining > 0);
  return segments;
}
