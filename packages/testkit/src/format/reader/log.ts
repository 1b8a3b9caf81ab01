import { crc32 } from 'node:zlib';
import { Fields, must, times } from './bytes';
import { type Address, mix, type Records, UnsoundRecord } from './records';
import type { RawEntry } from './trees';

type Cut = [lap: number, name: Buffer, key: Buffer];
interface Segment {
  salt: number;
  firstRevision: number;
  length: number;
  checksum: number;
  synced: number;
  cut: Cut;
  pages: number[];
}
interface Entry {
  start: number;
  end: number;
  synced: number;
  revision: number;
  previous: number;
  checksum: number;
}
/** What the log adds to one collection. An edit without a value deletes its key. */
export interface Logged {
  revision: number;
  shapes: Buffer;
  edits: { key: Buffer; value: Buffer | undefined; inTree: boolean }[];
}
export interface Log {
  revision: number;
  pages: number[];
  /** By the collection's name, as Latin-1. */
  collections: Map<string, Logged>;
}

const HEAD_BYTES = 28;

/** `revision` is the header's. `seen` collects the structures met on the way. */
export function readLog(records: Records, list: Address, revision: number, seen: Set<string>): Log {
  const fields = new Fields(records.read(list, 0));
  const segments = fields.toEnd(() => readSegment(fields, list));
  const open = segments.at(-1);
  must(open?.firstRevision === revision + 1, "the open segment follows the header's revision");
  must(open.length + open.checksum + open.synced === 0, 'the open segment states no end');
  if (segments.length > 2) seen.add('closed segments');
  if (open.cut[0] > 0) seen.add('finished lap');
  if (open.cut[1].length > 0) seen.add('cut inside a lap');
  const log: Log = {
    revision: segments[0]!.firstRevision - 1,
    pages: segments.flatMap(({ pages }) => pages),
    collections: new Map(),
  };
  for (const segment of segments) {
    must(segment.firstRevision === log.revision + 1, 'segments continue each other');
    const bytes = records.pages(segment.pages);
    const entries = chainIn(segment === open ? bytes : bytes.subarray(0, segment.length), segment);
    const { end, checksum } = entries.at(-1) ?? { end: 0, checksum: segment.salt };
    if (segment !== open && end === 0) seen.add('empty closed segment');
    if (segment === open) requireEnd(bytes, segment, end, seen);
    else if (end !== segment.length || checksum !== segment.checksum) {
      const rule = 'a closed segment reaches its stated end';
      must(segment === segments.at(-2) && end >= segment.synced, rule);
      throw new UnsoundRecord(list, rule);
    }
    for (const entry of entries) {
      log.revision = entry.revision;
      const isMerged = (name: Buffer, key: Buffer): boolean =>
        isSwept(name, key, segment.cut, open.cut);
      apply(log, editsOf(records, bytes, segment, entry), isMerged, seen);
    }
  }
  return log;
}

function readSegment(fields: Fields, list: Address): Segment {
  return {
    salt: fields.uint(4),
    firstRevision: fields.uint(6),
    length: fields.uint(4),
    checksum: fields.uint(4),
    synced: fields.uint(4),
    cut: [fields.varint(), fields.sized(), fields.sized()],
    pages: times(fields.varint(), () => {
      const [page, count, birth] = [fields.varint(), fields.varint(), fields.varint()];
      must(birth > 0 && birth <= list.birth, 'an extent is no younger than its list');
      return times(count, (index) => page + index);
    }).flat(),
  };
}

function entryAt(bytes: Buffer, { salt }: Segment, start: number): Entry | undefined {
  if (start + HEAD_BYTES + 4 > bytes.length) return undefined;
  const end = start + bytes.readUInt32BE(start);
  if (end < start + HEAD_BYTES + 4 || end > bytes.length) return undefined;
  const checksum = bytes.readUInt32BE(end - 4);
  if (crc32(bytes.subarray(start, end - 4), mix(salt, start)) !== checksum) return undefined;
  const [synced, previous] = [bytes.readUInt32BE(start + 4), bytes.readUInt32BE(start + 24)];
  return { start, end, synced, revision: bytes.readUIntBE(start + 8, 6), previous, checksum };
}

function chainIn(bytes: Buffer, segment: Segment): Entry[] {
  const entries: Entry[] = [];
  for (;;) {
    const { end, checksum } = entries.at(-1) ?? { end: 0, checksum: segment.salt };
    const next = entryAt(bytes, segment, end);
    if (next?.previous !== checksum || next.revision !== segment.firstRevision + entries.length)
      return entries;
    entries.push(next);
  }
}

function requireEnd(bytes: Buffer, segment: Segment, end: number, seen: Set<string>): void {
  const last = bytes.findLastIndex((byte) => byte !== 0);
  if (last >= end) seen.add('torn tail');
  for (let at = end + 1; at <= last; at++)
    must((entryAt(bytes, segment, at)?.synced ?? 0) <= end, 'a synced entry is sound');
}

function editsOf(records: Records, bytes: Buffer, { salt }: Segment, entry: Entry): Buffer {
  const stored = bytes.subarray(entry.start + HEAD_BYTES, entry.end - 4);
  if (!records.isEncrypted) return stored;
  const associated = Buffer.alloc(HEAD_BYTES + 8);
  bytes.copy(associated, 0, entry.start, entry.start + HEAD_BYTES);
  associated.writeUInt32BE(salt, HEAD_BYTES);
  associated.writeUInt32BE(entry.start, HEAD_BYTES + 4);
  return records.unseal(stored.subarray(0, -16), associated, stored.subarray(-16));
}

function isSwept(name: Buffer, key: Buffer, from: Cut, to: Cut): boolean {
  const isBefore = (lap: number, cut: Cut): boolean =>
    (lap - cut[0] || name.compare(cut[1]) || key.compare(cut[2])) < 0;
  return isBefore(from[0] + Number(isBefore(from[0], from)), to);
}

function apply(
  log: Log,
  edits: Buffer,
  isMerged: (name: Buffer, key: Buffer) => boolean,
  seen: Set<string>,
): void {
  const fields = new Fields(edits);
  must(fields.peek() === 0, 'an entry starts with a collection');
  let name!: Buffer, logged!: Logged;
  while (!fields.done) {
    const [tag, bytes] = [fields.uint(1), fields.sized()];
    must(tag <= 5, 'a known edit');
    if (tag === 0) {
      name = bytes;
      const earlier = log.collections.get(name.toString('latin1'));
      logged = { shapes: Buffer.alloc(0), edits: [], ...earlier, revision: log.revision };
      log.collections.set(name.toString('latin1'), logged);
    } else if (tag === 1) logged.shapes = bytes;
    else {
      const edit = { key: bytes, value: tag < 4 ? fields.sized() : undefined, inTree: tag % 2 > 0 };
      if (!isMerged(name, bytes)) logged.edits.push(edit);
      seen.add(isMerged(name, bytes) ? 'merged edit' : `edit ${tag}`);
    }
  }
}

/** A tree's entries after the edits. */
export function withEdits(entries: RawEntry[], { edits }: Logged): RawEntry[] {
  const stored = new Map(entries.map((entry) => [entry[0].toString('latin1'), entry]));
  const edited = new Map(stored);
  for (const { key, value, inTree } of edits) {
    const text = key.toString('latin1');
    must(inTree === stored.has(text), 'an edit says whether the tree has its key');
    if (value) edited.set(text, [key, value]);
    else must(edited.delete(text), 'a deleted key was there');
  }
  return [...edited.values()].sort(([a], [b]) => a.compare(b));
}
