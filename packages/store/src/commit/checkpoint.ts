// What a commit with a header does to the log that it keeps: it closes one segment, merges a slice
// of the overlays into the trees, drops the segments that are no longer needed, and opens another.
import { type Address, compareBytes, NO_BYTES } from '@treering/core';
import type { Frame } from '../log/entries';
import type { Overlay } from '../log/overlay';
import type { Head, Logged } from '../log/replay';
import {
  type Cut,
  encodeSegments,
  isFullLap,
  lapStart,
  pagesOf,
  type Segment,
  writeSegment,
} from '../log/segments';
import type { Header } from '../pages/header';
import type { LoggedEdits } from './logged-edits';
import type { PageTransaction } from './page-transaction';

/** Sizes count in pages, or in these where pages are larger. */
const UNIT_BYTES = 4096;
const LEAST_SEGMENT_UNITS = 4;
const MOST_SEGMENT_BYTES = 256 * 1024;
/** Slices begin once the log takes this share of the file, within the bounds below. */
const LOG_SHARE = 1 / 8;
const LEAST_LOG_UNITS = 16;
/** Opening after a kill replays about so much. An entry takes longer to open if it is sealed. */
const MOST_LOG_BYTES = 12 * 1024 * 1024;
const SEALED_LOG_SHARE = 1 / 2;
/** A slice makes one node for so many bytes of log, or for fewer as the log grows past its size. */
const LOG_BYTES_PER_NODE = 512;
/** That pace doubles this often while the log grows to twice its size. */
const PACE_DOUBLINGS = 8;
/** So many edits take about as long as writing a node. */
const EDITS_PER_NODE = 16;
/** Ending a log goes in slices of this share of the file's pages, or of so many. */
const ENDING_SHARE = 1 / 32;
const LEAST_ENDING_NODES = 32;

/** The log that a header is to name. */
export interface NextLog {
  readonly address: Address;
  readonly segments: readonly Segment[];
  readonly overlays: ReadonlyMap<string, Overlay>;
}

/** A commit that would make a longer entry is a full checkpoint. */
export function largestEntryBytes(header: Header): number {
  return Math.min(fullLogBytes(header) / 4, MOST_SEGMENT_BYTES);
}

function fullLogBytes({ endPage, pageBytes, keyInfo }: Header): number {
  const mostBytes = MOST_LOG_BYTES * (keyInfo ? SEALED_LOG_SHARE : 1);
  const leastBytes = LEAST_LOG_UNITS * Math.min(pageBytes, UNIT_BYTES);
  return Math.min(Math.max(endPage * pageBytes * LOG_SHARE, leastBytes), mostBytes);
}

/** For a transaction that leaves no overlay. */
export function startLog(transaction: PageTransaction, salt: number): NextLog {
  return openSegment(transaction, [], lapStart(0), 0, salt);
}

/** How many nodes a slice should make before the log is ended, or 0 if the rest can go at once. */
export function endingSliceNodes({ endPage, logged }: Head): number {
  const nodeCount = Math.max(endPage * ENDING_SHARE, LEAST_ENDING_NODES);
  let editCount = 0;
  for (const { edits } of logged?.overlays.values() ?? []) editCount += edits.size;
  return Math.min(editCount, endPage / 2) > nodeCount ? nodeCount : 0;
}

/** For a transaction whose entry does not fit in the open segment, or that has none and only merges. */
export function continueLog(
  transaction: PageTransaction,
  edits: LoggedEdits,
  entry: Uint8Array,
  frame: Frame,
  salt: number,
): NextLog {
  const { base, draft } = transaction;
  const { pageBytes } = base;
  const { segments, header } = base.logged as Logged;
  const last = segments[segments.length - 1];
  const fullBytes = fullLogBytes(base);
  const logBytes = segments.reduce((sum: number, { length }: Segment) => sum + length, frame.end);
  const pace = 2 ** (PACE_DOUBLINGS * Math.max(logBytes / fullBytes - 1, 0));
  const pacedNodes = logBytes < fullBytes ? 0 : (frame.end / LOG_BYTES_PER_NODE) * pace;
  const nodeCount = entry.length > 0 ? pacedNodes : endingSliceNodes(base);
  const cut = nodeCount > 0 ? mergeSlice(transaction, edits, last.cut, nodeCount) : last.cut;

  const pageCount = Math.ceil(frame.end / pageBytes);
  const closed: Segment = {
    ...last,
    extents: [...last.extents, ...draft.takePages(Math.max(pageCount - pagesOf(last), 0))],
    length: frame.end,
    checksum: frame.checksum,
    syncedBytes: frame.syncedBytes,
  };
  const padded = new Uint8Array(pageCount * pageBytes - frame.start);
  padded.set(entry);
  writeSegment(draft.nodes.records, closed, padded, frame.start);

  // The one just closed stays in any case, so that readers who are in it can read on.
  const kept = segments.slice(0, -1);
  while (kept.length > 0 && isFullLap(kept[0].cut, cut))
    draft.retireSegment(kept.shift() as Segment);
  draft.retireRecord(header.log as Address);
  const wantedBytes = Math.min(2 * frame.end, Math.min(fullBytes / 8, MOST_SEGMENT_BYTES) / pace);
  return openSegment(transaction, [...kept, closed], cut, wantedBytes, salt);
}

/** Merges from `from` on until it has made about so many nodes, or the lap ends. Says where it stopped. */
function mergeSlice(
  transaction: PageTransaction,
  edits: LoggedEdits,
  from: Cut,
  nodeCount: number,
): Cut {
  const { draft } = transaction;
  let editCount = 0;
  const isEnough = (): boolean =>
    editCount++ > 0 && draft.nodesMade + editCount / EDITS_PER_NODE > nodeCount;
  const collections = transaction.openLogged().sort(([, a], [, b]) => compareBytes(a.name, b.name));
  for (const [collection, overlay] of collections) {
    const order = compareBytes(overlay.name, from.name);
    if (order < 0) continue;
    const first = order === 0 ? from.key : NO_BYTES;
    const next = transaction.merge(collection, overlay, first, isEnough);
    edits.own(collection).drop(edits.draft, first, next);
    if (next !== undefined) return { lap: from.lap, name: overlay.name, key: next };
  }
  return lapStart(from.lap + 1);
}

function openSegment(
  transaction: PageTransaction,
  closed: readonly Segment[],
  cut: Cut,
  wantedBytes: number,
  salt: number,
): NextLog {
  const { base, draft } = transaction;
  const { pageBytes } = base;
  const sizeBytes = Math.max(wantedBytes, LEAST_SEGMENT_UNITS * Math.min(pageBytes, UNIT_BYTES));
  const extents = draft.takePages(Math.ceil(sizeBytes / pageBytes));
  const open: Segment = {
    salt,
    firstRevision: base.revision + (transaction.isUpkeep ? 1 : 2),
    cut,
    extents,
    length: 0,
    checksum: 0,
    syncedBytes: 0,
  };
  // Appending then changes no length, and whatever is not a zero is a trace of an entry.
  writeSegment(draft.nodes.records, open, new Uint8Array(pagesOf(open) * pageBytes), 0);
  const segments = [...closed, open];
  const overlays = new Map<string, Overlay>();
  for (const [{ name }, overlay] of transaction.openLogged())
    if (overlay.edits.size > 0) overlays.set(name, overlay);
  return { address: draft.writeChunk(encodeSegments(segments)), segments, overlays };
}
