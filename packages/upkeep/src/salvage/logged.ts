import {
  type Header,
  Log,
  type Overlay,
  OverlayDraft,
  pagesOf,
  readSegment,
  readSegments,
  type RecordReader,
  Replay,
  searchFrames,
  type Segment,
} from '@treering/store/records';
import { unlessDamaged } from './readable';

/** The commits in a log, as far as they can be read. */
export interface SalvagedLog {
  readonly overlays: ReadonlyMap<string, Overlay>;
  readonly segments: readonly Segment[];
  /** The last revision that was found. */
  readonly revision: number;
  /** Set if commits may be missing. */
  readonly warning?: string;
}

/** Reads the log as opening would or, failing that, takes every entry that is whole by itself. */
export function salvageLog(records: RecordReader, header: Header, previous?: Header): SalvagedLog {
  const whole = unlessDamaged((): SalvagedLog => {
    const log = new Log(records, header);
    log.follow(header);
    log.readTail();
    const { head, lostRevision } = log;
    const { overlays = new Map<string, Overlay>(), segments = [] } = head.logged ?? {};
    const warning =
      lostRevision === undefined
        ? undefined
        : `The log ends in a commit that is not whole, as after a power cut. Revisions after ${head.revision} are left out.`;
    return { overlays, segments, revision: head.revision, warning };
  });
  if (whole !== undefined) return whole;
  const listOf = (each: Header | undefined): Segment[] | undefined =>
    unlessDamaged(() => each?.log && readSegments(records, each.log));
  // The header before it names the same entries, but for the last.
  const segments = listOf(header) ?? listOf(previous);
  if (segments !== undefined) return gather(records, segments, header.revision);
  const warning = `The list of the log's pages is unreadable. Any of the latest small commits may be missing, wholly or in part.`;
  return { overlays: new Map(), segments: [], revision: header.revision, warning };
}

function gather(
  records: RecordReader,
  segments: readonly Segment[],
  lastKnown: number,
): SalvagedLog {
  const replay = new Replay(records, segments[segments.length - 1].cut, new OverlayDraft([]));
  const lost: string[] = [];
  let revision = segments[0].firstRevision - 1;
  const skipTo = (next: number): void => {
    if (next > revision + 1)
      lost.push(next > revision + 2 ? `${revision + 1} to ${next - 1}` : `${next - 1}`);
  };
  for (const segment of segments) {
    const bytes = new Uint8Array(pagesOf(segment) * records.pageBytes);
    // Page by page, so that one bad sector does not take the rest with it.
    for (let at = 0; at < bytes.length; at += records.pageBytes) {
      unlessDamaged((): void => readSegment(records, segment, bytes, at, at + records.pageBytes));
    }
    for (const frame of searchFrames(bytes, segment, 0, segment.length || bytes.length)) {
      if (frame.revision <= revision) continue;
      unlessDamaged((): void => {
        replay.apply(segment, bytes, frame);
        skipTo(frame.revision);
        revision = frame.revision;
      });
    }
  }
  skipTo(lastKnown + 1);
  const which = lost.length > 0 ? `The changes of revision ${lost.join(', ')}` : 'Its last commits';
  return {
    overlays: replay.overlays,
    segments,
    revision: Math.max(revision, lastKnown),
    warning: `The log is damaged. ${which} may be missing, wholly or in part; later ones are in the copy.`,
  };
}
