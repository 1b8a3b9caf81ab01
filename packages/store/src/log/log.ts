// One handle's view of the log; docs/internals/log.md has the argument for why it is safe.
import {
  type Address,
  type ByteSpan,
  ByteWriter,
  type Memory,
  NO_BYTES,
  readUint32,
  sameAddress,
} from '@treering/core';
import { zlib } from '../host/zlib';
import type { Header } from '../pages/header';
import type { RecordReader } from '../pages/records';
import {
  CHECKSUM_BYTES,
  claimedEnd,
  encodeEntry,
  type Frame,
  FRAME_HEAD_BYTES,
  logDamage,
  searchFrames,
  seemsToFollow,
  startsLikeEntry,
} from './entries';
import { type Overlay, OverlayDraft } from './overlay';
import {
  type Logged,
  loggedCommit,
  type LoggedRoot,
  type LogRoot,
  nextFrame,
  readClosed,
  Replay,
  startOf,
  type Tail,
} from './replay';
import { pagesOf, readSegment, readSegments, type Segment, writeSegment } from './segments';

/** The least that one look at the tail reads. */
const PROBE_BYTES = 256;
/** An entry that follows a torn one shows within so many bytes after it. */
const TORN_MARGIN_BYTES = 16;

/** Follows the entries that others append, and appends this handle's own. */
export class Log<Root extends LogRoot = Header> {
  /** The newest commit that it has seen. */
  head: Root & LoggedRoot;
  /** Memory for the nodes of overlays. */
  readonly spare: Memory[] = [];
  readonly #records: RecordReader;
  /** Whether anyone may still be reading an earlier commit than the head. */
  readonly #hasReaders: () => boolean;
  #header: Root;
  /** The open segment: verified up to the tail, and scratch space after that. */
  #bytes: Uint8Array = NO_BYTES;
  #reread: Uint8Array = NO_BYTES;
  #tail: Tail = { end: 0, revision: 0, checksum: 0 };
  #syncedBytes: number = 0;
  /** Up to here this handle has written the entries itself, so that its next sync covers them. */
  #writtenBytes: number = 0;
  /** What follows the tail, if it is not zeros. */
  #torn: { readonly end: number; readonly checksum: number; readonly revision: number } | undefined;
  #isSurveyed: boolean = false;
  readonly #entry: ByteWriter = new ByteWriter();

  /** It knows no log until it has followed a header. */
  constructor(
    records: RecordReader,
    header: Root,
    hasReaders: () => boolean = (): boolean => true,
  ) {
    this.#records = records;
    this.#hasReaders = hasReaders;
    this.head = this.#header = header;
  }

  /** How much of the open segment holds entries, and how much of that is known to be durable. */
  get endBytes(): number {
    return this.#tail.end;
  }

  get syncedBytes(): number {
    return this.#syncedBytes;
  }

  /** The last commit of which only a part is in the file, if any. */
  get lostRevision(): number | undefined {
    const isOldBytes =
      this.#tail.end === 0 &&
      this.#torn?.revision === this.#tail.revision + 1 &&
      !startsLikeEntry(this.#bytes, this.#open);
    // A power cut may spare a header and not the zeros of its new segment.
    return isOldBytes ? undefined : this.#torn?.revision;
  }

  /** Goes to the commit of `header`, through its closed segments. Says whether that was a move. */
  follow(header: Root): boolean {
    const { logged } = this.head;
    if (header === this.head && header.log === undefined) return false;
    if (header.log === undefined) {
      this.adopt(header);
      return true;
    }
    if (logged !== undefined && sameAddress(header.log, logged.header.log)) return false;
    const segments = readSegments(this.#records, header.log);
    const ours = logged ? segments.findIndex(({ salt }: Segment) => salt === this.#open.salt) : -1;
    if (ours < 0 || !this.#replayClosed(header, segments, ours, logged))
      this.#replayClosed(header, segments, 0);
    return true;
  }

  /** The next `follow` starts from nothing. Until then, the head is no commit. */
  forget(): void {
    this.head = this.#header;
  }

  /** Goes to a header whose closed segments hold these overlays. */
  adopt(
    header: Root,
    segments?: readonly Segment[],
    overlays: ReadonlyMap<string, Overlay> = new Map(),
  ): void {
    const open = segments?.at(-1);
    this.head = this.#header = header;
    this.#syncedBytes = this.#writtenBytes = 0;
    this.#torn = undefined;
    if (segments === undefined || open === undefined) {
      this.spare.length = 0;
      this.#bytes = this.#reread = NO_BYTES;
      return;
    }
    this.#bytes = new Uint8Array(pagesOf(open) * this.#records.pageBytes);
    this.#tail = startOf(open);
    this.head = loggedCommit(header, header, { header, segments, overlays, checksum: open.salt });
  }

  /** Reads on in the open segment, up to a revision. If no more is there, that costs one read. */
  readTail(lastRevision: number = Infinity): void {
    const { logged } = this.head;
    if (logged === undefined) return;
    const [segment, bytes, from] = [this.#open, this.#bytes, this.#tail.end];
    let loaded = this.#load(
      Math.max(from - CHECKSUM_BYTES, 0),
      Math.max(from + PROBE_BYTES, this.#torn?.end ?? 0),
    );
    // A writer that took over has erased an entry that we had seen.
    if (from > 0 && readUint32(bytes, from - CHECKSUM_BYTES) !== this.#tail.checksum)
      return this.#startOver(lastRevision);
    if (this.#isSurveyed && this.#isTailAsBefore()) return;

    let [tail, last]: [Tail, Frame?] = [this.#tail];
    const replay = new Replay(
      this.#records,
      segment.cut,
      new OverlayDraft(this.spare),
      logged.overlays,
    );
    while (tail.revision < lastRevision) {
      loaded = Math.max(loaded, tail.end);
      const needed = claimedEnd(bytes, tail.end) + FRAME_HEAD_BYTES;
      if (needed > loaded) loaded = this.#load(loaded, Math.max(needed, 2 * loaded - from));
      const frame = nextFrame(bytes, segment, tail) ?? this.#lookBeyond(tail);
      if (frame === undefined) break;
      replay.apply(segment, bytes, frame);
      tail = last = frame;
    }
    if (last === undefined) return;
    this.#syncedBytes = Math.max(this.#syncedBytes, Math.min(last.syncedBytes, last.start));
    this.advance(last, replay.overlays, replay.draft);
  }

  /**
   * For a writer that starts its turn. After a failed sync, the system may have dropped entries that
   * we had read, or hold some that it will never write. Says whether the tail is clean.
   */
  catchUp(): boolean {
    if (this.head.logged === undefined) return true;
    const [from, to] = [this.#syncedBytes, this.#tail.end];
    const isUnchanged =
      zlib.crc32(this.#readAgain(from, to).subarray(from, to), 0) ===
      zlib.crc32(this.#bytes.subarray(from, to), 0);
    if (isUnchanged) this.readTail();
    else this.#startOver();
    return isUnchanged && this.#torn === undefined;
  }

  /** An earlier copy of the file lacks our last entry. If `isLast`, a later one fails too. */
  isTailIntact(isLast: boolean): boolean {
    if (this.head.logged === undefined) return true;
    const [{ end, checksum }, { length }] = [this.#tail, this.#bytes];
    const to = Math.min(end + FRAME_HEAD_BYTES, length);
    const bytes = this.#readAgain(Math.max(end - CHECKSUM_BYTES, 0), to);
    if (end > 0 && readUint32(bytes, end - CHECKSUM_BYTES) !== checksum) return false;
    // One that does not fit is our own, left by a checkpoint that failed.
    return !isLast || !seemsToFollow(bytes, end, checksum) || claimedEnd(bytes, end) > length;
  }

  /** Reads all that follows the tail, where damage may have left zeros in front of later entries. */
  survey(): void {
    this.#isSurveyed = false;
    this.catchUp();
  }

  /** Writes the entries of others again, so that our next sync covers them. Call `catchUp` first. */
  rewriteForeign(): void {
    if (this.head.logged === undefined) return;
    const from = Math.max(this.#syncedBytes, this.#writtenBytes);
    writeSegment(this.#records, this.#open, this.#bytes.subarray(from, this.#tail.end), from);
    this.#writtenBytes = this.#tail.end;
  }

  /** For a takeover: writes again all that may not be durable, with zeros after the last entry. */
  rewriteUnsynced(): void {
    const segments = this.head.logged?.segments;
    if (segments === undefined) return;
    const [records, closed, from] = [this.#records, segments.at(-2), this.#syncedBytes];
    if (closed !== undefined) {
      const { bytes, tail, isWhole } = readClosed(records, closed, startOf(closed));
      if (!isWhole) throw logDamage(records, closed, tail.end, 'is not what was written');
      writeSegment(records, closed, bytes.subarray(closed.syncedBytes), closed.syncedBytes);
    }
    writeSegment(records, this.#open, this.#bytes.fill(0, this.#tail.end).subarray(from), from);
    this.#writtenBytes = this.#tail.end;
    this.#torn = undefined;
  }

  /** The next entry, valid until another is made. It may be too long for the open segment. */
  encode(edits: ByteSpan, timeMs: number, nonce: number): [bytes: Uint8Array, frame: Frame] {
    const { end: start, revision, checksum: previous } = this.#tail;
    const frame = {
      start,
      end: 0,
      syncedBytes: this.#syncedBytes,
      revision: revision + 1,
      timeMs,
      previous,
      checksum: 0,
    };
    const bytes = encodeEntry(this.#entry, this.#open, frame, nonce, edits, this.#records.cipher);
    frame.end = start + bytes.length;
    frame.checksum = readUint32(bytes, bytes.length - CHECKSUM_BYTES);
    return [bytes, frame];
  }

  /** Stands for the entry of a checkpoint that has none. */
  noEntry(timeMs: number): Frame {
    const { end, revision, checksum } = this.#tail;
    return {
      start: end,
      end,
      syncedBytes: this.#syncedBytes,
      revision,
      timeMs,
      previous: checksum,
      checksum,
    };
  }

  fits({ end }: Frame): boolean {
    return end <= this.#bytes.length;
  }

  /** Writes an entry. It becomes the head with `advance`, once it is as durable as it has to be. */
  write(entry: Uint8Array, { start, end }: Frame): void {
    writeSegment(this.#records, this.#open, entry, start);
    this.#bytes.set(entry, start);
    this.#writtenBytes = end;
  }

  advance(frame: Frame, overlays: ReadonlyMap<string, Overlay>, draft: OverlayDraft): void {
    const { header, segments } = this.head.logged as Logged;
    const { checksum } = (this.#tail = frame);
    this.head = loggedCommit(this.#header, frame, { header, segments, overlays, checksum });
    this.recycle(draft);
  }

  /** Takes back the nodes that the head has replaced, unless an earlier commit may still be read. */
  recycle(draft: OverlayDraft): void {
    if (!this.#hasReaders()) draft.recycleReplaced();
  }

  /** Call it before a sync, and what it returns after. Meanwhile the log may move on. */
  beginSync(): () => void {
    const [bytes, writtenBytes] = [this.#bytes, this.#writtenBytes];
    return (): void => {
      if (bytes === this.#bytes) this.#syncedBytes = Math.max(this.#syncedBytes, writtenBytes);
    };
  }

  get #open(): Segment {
    const { segments } = this.head.logged as Logged;
    return segments[segments.length - 1];
  }

  /** Without `earlier`, from nothing. With it, says whether our segment goes on as we saw it. */
  #replayClosed(
    header: Root,
    segments: readonly Segment[],
    first: number,
    earlier?: Logged,
  ): boolean {
    const records = this.#records;
    const open = segments[segments.length - 1];
    const replay = new Replay(records, open.cut, new OverlayDraft(this.spare), earlier?.overlays);
    replay.dropSince(segments[first].cut);
    for (let index = first; index < segments.length - 1; index++) {
      const segment = segments[index];
      const isResumed = earlier !== undefined && index === first;
      const apply = (bytes: Uint8Array, frame: Frame): void => replay.apply(segment, bytes, frame);
      const { tail, isWhole } = readClosed(
        records,
        segment,
        isResumed ? this.#tail : startOf(segment),
        apply,
      );
      if (isWhole && tail.revision + 1 === segments[index + 1].firstRevision) continue;
      if (isResumed) return false;
      throw logDamage(records, segment, tail.end, 'is not what was written');
    }
    if (open.firstRevision !== header.revision + 1)
      throw logDamage(records, open, 0, 'is out of sequence');
    replay.dropEmpty();
    this.#isSurveyed &&= earlier !== undefined;
    this.adopt(header, segments, replay.overlays);
    return true;
  }

  #startOver(lastRevision?: number): void {
    const { segments } = this.head.logged as Logged;
    this.forget();
    this.#replayClosed(this.#header, segments, 0);
    this.readTail(lastRevision);
  }

  /** Returns how far the segment has been read. */
  #load(start: number, end: number): number {
    end = Math.min(end, this.#bytes.length);
    readSegment(this.#records, this.#open, this.#bytes, start, end);
    return end;
  }

  /** The open segment with that part as the file has it now. The verified bytes are left alone. */
  #readAgain(start: number, end: number): Uint8Array {
    const { length } = this.#bytes;
    if (this.#reread.length !== length) this.#reread = new Uint8Array(length);
    readSegment(this.#records, this.#open, this.#reread, start, end);
    return this.#reread;
  }

  #isTailAsBefore(): boolean {
    const [{ end }, torn] = [this.#tail, this.#torn];
    if (torn === undefined) return claimedEnd(this.#bytes, end) === end;
    return zlib.crc32(this.#bytes.subarray(end, torn.end), 0) === torn.checksum;
  }

  /** Tells the log's end from damage. Returns the next entry if it was only in mid-write. */
  #lookBeyond(tail: Tail): Frame | undefined {
    const [segment, bytes] = [this.#open, this.#bytes];
    const wasTorn = this.#torn !== undefined;
    if (this.#isSurveyed && !wasTorn && claimedEnd(bytes, tail.end) === tail.end) return undefined;
    let end = this.#load(tail.end, bytes.length);
    while (end > tail.end && bytes[end - 1] === 0) end--;
    let [revision, isDamage] = [tail.revision + 1, false];
    for (const frame of searchFrames(bytes, segment, tail.end + 1, end)) {
      revision = Math.max(revision, frame.revision);
      isDamage ||= frame.syncedBytes > tail.end;
    }
    // A read is not atomic, so the entry may have been finished before the later one that we saw.
    if (isDamage) this.#load(tail.end, bytes.length);
    const next = nextFrame(bytes, segment, tail);
    if (next === undefined && isDamage)
      throw logDamage(this.#records, segment, tail.end, 'is damaged, though it had been synced');
    this.#isSurveyed = true;
    this.#torn = undefined;
    if (next === undefined && end > tail.end) {
      // Up to where the entry says that it ends, as it may have been cut in a run of zeros.
      end = Math.max(end + TORN_MARGIN_BYTES, Math.min(claimedEnd(bytes, tail.end), bytes.length));
      this.#torn = { end, revision, checksum: zlib.crc32(bytes.subarray(tail.end, end), 0) };
    }
    return next;
  }
}

/** A revision that another handle holds, as its pin describes it. Nothing if that has been erased since. */
export function replayUpTo(
  records: RecordReader,
  root: LogRoot,
  log: Address,
  checksum: number,
): LoggedRoot | undefined {
  const revision = (readSegments(records, log).at(-1) as Segment).firstRevision - 1;
  const header = { ...root, revision, log };
  const replayed = new Log(records, header);
  replayed.follow(header);
  replayed.readTail(root.revision);
  return replayed.head.logged?.checksum === checksum ? replayed.head : undefined;
}
