import { spanOf } from '@treering/core';
import {
  type Header,
  type Overlay,
  OverlayDraft,
  pagesOf,
  readCommitRecord,
  readSegments,
  type RecordReader,
  Replay,
  searchFrames,
  type Segment,
  startOf,
} from '@treering/store/records';
import { readSegmentPages, unlessDamaged } from '../base/whole-file';
import { claimedAddress } from './readable';

const MOST_GAPS_LISTED = 10;

/** The commits in a log, as far as they can be read. */
export interface SalvagedLog {
  readonly overlays: ReadonlyMap<string, Overlay>;
  readonly segments: readonly Segment[];
  /** The last revision that was found. */
  readonly revision: number;
  /** Empty unless commits may be missing. */
  readonly warnings: readonly string[];
}

/** Takes every entry that is whole by itself, whatever has become of those before it. */
export function salvageLog(records: RecordReader, header: Header, previous?: Header): SalvagedLog {
  const nothing = { overlays: new Map(), segments: [], revision: header.revision, warnings: [] };
  if (header.log === undefined) return nothing;
  const { log } = header;
  const segments = unlessDamaged((): Segment[] => readSegments(records, log));
  if (segments !== undefined) return gather(records, segments, header.revision);
  const earlier =
    unlessDamaged(() => previous?.log && readSegments(records, previous.log)) ??
    unlessDamaged(() => replacedList(records, header));
  const { warnings, ...found } = earlier ? gather(records, earlier, header.revision) : nothing;
  const warning =
    "The list of the log's pages is unreadable. " +
    (earlier
      ? `Any revision after ${found.revision} is missing.`
      : `Any of the latest small commits, also before revision ${found.revision}, may be missing wholly or in part.`);
  return { ...found, warnings: [warning, ...warnings] };
}

/** The list of the header before, which names all entries but the last before this one. It waits to be freed. */
function replacedList(records: RecordReader, header: Header): Segment[] | undefined {
  const { replaced = [] } = header.freeListLast
    ? readCommitRecord(records, header.freeListLast)
    : {};
  for (const { page: first, count, birth } of replaced) {
    for (let page = first; page < Math.min(first + count, header.endPage); page++) {
      const segments = unlessDamaged((): Segment[] | undefined => {
        const address = claimedAddress(records, page);
        return address?.birth === birth ? readSegments(records, address) : undefined;
      });
      // Each revision since has used up one sequence, which no other record will seem to say.
      const firstRevision = header.revision + 1 - (header.sequence - birth);
      if (segments?.at(-1)?.firstRevision === firstRevision) return segments;
    }
  }
  return undefined;
}

function gather(
  records: RecordReader,
  segments: readonly Segment[],
  lastKnown: number,
): SalvagedLog {
  const replay = new Replay(records, segments[segments.length - 1].cut, new OverlayDraft([]));
  const gaps: string[] = [];
  let revision = segments[0].firstRevision - 1;
  const skipTo = (next: number): void => {
    if (next > revision + 1)
      gaps.push(next > revision + 2 ? `${revision + 1} to ${next - 1}` : `${next - 1}`);
    revision = Math.max(revision, next - 1);
  };
  let endsInZeros = true;
  for (const segment of segments) {
    let [tail, readablePages] = [startOf(segment), 0];
    // What the file lacks reads as zeros, which would pass for the log's end.
    const filePages = Math.floor(records.device.size() / records.pageBytes);
    const bytes = readSegmentPages(records, segment, (page: number, read: () => void): void => {
      if (unlessDamaged((): boolean => (read(), page < filePages))) readablePages++;
    });
    for (const frame of searchFrames(bytes, segment, 0, segment.length || bytes.length)) {
      const isLeftOver = frame.revision === tail.revision + 1 && frame.previous !== tail.checksum;
      if (frame.revision <= revision || isLeftOver) continue;
      unlessDamaged((): void => {
        replay.apply(segment, bytes, frame);
        skipTo(frame.revision);
        ({ revision } = tail = frame);
      });
    }
    endsInZeros =
      readablePages === pagesOf(segment) && bytes.subarray(tail.end).every((byte) => byte === 0);
  }
  skipTo(lastKnown + 1);
  const warnings: string[] = [];
  if (gaps.length > 0) {
    const more = gaps.length > MOST_GAPS_LISTED ? ' and more' : '';
    warnings.push(
      `The log is damaged. The changes of revision ${gaps.slice(0, MOST_GAPS_LISTED).join(', ')}${more} ` +
        'may be missing wholly or in part, though later ones are in the copy.',
    );
  }
  if (!endsInZeros) {
    warnings.push(
      `The log's end is unreadable, as after a power cut. Any revision after ${revision} is missing.`,
    );
  }
  return { overlays: replay.overlays, segments, revision, warnings };
}

type Usability = (key: Uint8Array, value: Uint8Array) => boolean;

/** One collection's logged edits, less the values that cannot be used. */
export class SalvagedEdits {
  /** How many values `entries` has passed over. */
  leftOut: number = 0;
  readonly #overlay: Overlay | undefined;
  readonly #isUsable: Usability;

  constructor(overlay: Overlay | undefined, isUsable: Usability) {
    this.#overlay = overlay;
    this.#isUsable = isUsable;
  }

  /** Whether the tree's entry of this key has been deleted or overwritten. */
  replaces(key: Uint8Array): boolean {
    const leaf = this.#overlay?.find(spanOf(key));
    if (this.#overlay === undefined || leaf === undefined) return false;
    const index = this.#overlay.edits.foundIndex;
    return leaf.isExternal(index) || this.#isUsable(key, leaf.payload(index));
  }

  /** Each is valid until the next. */
  *entries(): Generator<{ key: Uint8Array; value: Uint8Array }, void> {
    for (const [keyBytes, payload] of this.#overlay?.from() ?? []) {
      if (payload === undefined) continue;
      const [key, value] = [keyBytes.view(), payload.bytes.subarray(0, payload.length)];
      if (this.#isUsable(key, value)) yield { key, value };
      else this.leftOut++;
    }
  }
}
