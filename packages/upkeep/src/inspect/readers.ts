import type { Address } from '@treering/core';
import type { Store } from '@treering/store';
import {
  decodeOffer,
  endLingering,
  type Head,
  type Header,
  type HeldPin,
  History,
  managerOf,
  type NodeStore,
  type PeerPins,
  type PinKind,
  readCommitRecord,
  type RecordManager,
  type RevisionRoot,
  Sequences,
} from '@treering/store/records';
import { waitingPages } from '../base/whole-file';

/**
 * - `snapshot`: an open snapshot.
 * - `iterator`: an iterator, cursor, stream or watcher outside any snapshot.
 * - `upkeep`: a check, a backup or the like, which reads the whole file.
 * - `all`: a handle in the moment of choosing a revision, or one whose pins cannot be read.
 * - `kept`: a revision within `keepRevisions`.
 * - `tag`: a tagged revision.
 * - `synced`: the last synced commit, while relaxed commits have followed it.
 */
export type ReaderKind = 'snapshot' | 'iterator' | 'upkeep' | 'all' | 'kept' | 'tag' | 'synced';

/** Something that keeps a revision's pages from being reused. */
export interface ReaderInfo {
  readonly kind: ReaderKind;
  /** Absent where another handle has not published it, as for its iterators. */
  readonly revision: number | undefined;
  /** The name of a `tag`. */
  readonly tag: string | undefined;
  /** This handle, the file itself, or a handle elsewhere, with the ids that it knows itself by. */
  readonly owner: 'self' | 'file' | { readonly processId: number; readonly threadId: number };
  /** Since the pin was taken or, for the file's own, since the commit. Absent if that is unknown. */
  readonly ageMs: number | undefined;
  /** The replaced pages that it can still see. Pages that several can see count for each. */
  readonly heldBytes: number;
}

/** A pin of any kind, before its pages are counted. */
interface Holder extends Pick<ReaderInfo, 'kind' | 'owner'> {
  readonly sequence: number;
  readonly revision?: number;
  readonly log?: Address;
  readonly sinceMs?: number;
  readonly tag?: string;
}

const READER_KINDS: Record<PinKind, ReaderKind> = {
  shared: 'snapshot',
  private: 'iterator',
  following: 'iterator',
  deep: 'upkeep',
};

/** A pin that has lingered for so long belongs to a thread that is blocked, and does hold pages. */
const STUCK_MS = 250;
const POLL_MS = 1;

/** The pins of every handle, and those of the file that hold pages, oldest revision first. */
export function listReaders(store: Store): ReaderInfo[] {
  const manager = managerOf(store);
  endLingering();
  const others = settledPeers(manager);
  const list = (pin: HeldPin<Head>): ReaderInfo[] =>
    describe(manager, pin.root, [
      ...handlePins(manager, pin, others),
      ...filePins(manager, pin.root),
    ]);
  return manager.retryIfOvertaken((): ReaderInfo[] => manager.withPin('deep', list));
}

/**
 * Only the end of a lingering shows whether a reader is open under it, so this waits for those that
 * it finds. One that begins later has no reader that was open at the call, and is left out.
 */
function settledPeers({ peers, host }: RecordManager): PeerPins[] {
  let awaited: ReadonlyMap<string, unknown> | undefined;
  for (let waitedMs = 0; ; waitedMs += POLL_MS) {
    const remaining = new Map<string, number>();
    const found = peers.scan().map((peer: PeerPins): PeerPins => {
      const pins = peer.pins.filter(({ mark, sequence, sinceMs, root }): boolean => {
        if (mark !== 'lingering') return true;
        const key = [peer.processId, peer.threadId, sequence, sinceMs, root].join();
        if (awaited?.has(key) ?? true) remaining.set(key, host.time() - sinceMs);
        return remaining.has(key);
      });
      return { ...peer, pins };
    });
    if (waitedMs >= STUCK_MS || Math.min(...remaining.values()) >= STUCK_MS) return found;
    awaited = remaining;
    host.sleep(POLL_MS);
  }
}

function describe({ nodes, host }: RecordManager, header: Header, holders: Holder[]): ReaderInfo[] {
  // All the revisions in a log have the sequence of its header.
  const revisions = new Map<number, number | undefined>();
  for (const { sequence, revision, log } of [header, ...holders]) {
    if (revision !== undefined && log === undefined) revisions.set(sequence, revision);
  }
  const sequences = holders.map(({ sequence }: Holder): number => sequence);
  const { held, total } = countHeldPages(nodes, header, sequences);
  const nowMs = host.time();
  return holders
    .sort(
      (a: Holder, b: Holder): number =>
        a.sequence - b.sequence || (a.revision ?? 0) - (b.revision ?? 0),
    )
    .map(({ kind, sequence, revision, tag, owner, sinceMs }: Holder): ReaderInfo => {
      const { data = 0, bookkeeping = 0 } = (kind === 'all' ? total : held.get(sequence)) ?? {};
      const isDeep = kind === 'upkeep' || kind === 'synced' || kind === 'all';
      return {
        kind,
        revision: revision ?? revisions.get(sequence),
        tag,
        owner,
        ageMs: sinceMs === undefined ? undefined : Math.max(nowMs - sinceMs, 0),
        heldBytes: (data + (isDeep ? bookkeeping : 0)) * header.pageBytes,
      };
    })
    .filter(({ owner, heldBytes }: ReaderInfo): boolean => owner !== 'file' || heldBytes > 0);
}

function* handlePins(
  { pins, nodes }: RecordManager,
  ours: HeldPin,
  others: readonly PeerPins[],
): Generator<Holder, void> {
  for (const pin of pins.held) {
    const { root, kind, sinceMs } = pin;
    if (pin === ours) continue;
    yield { ...root, kind: READER_KINDS[kind], owner: 'self', sinceMs };
  }
  for (const { processId, threadId, holdsAll, pins: published } of others) {
    if (holdsAll) yield { kind: 'all', sequence: -1, owner: { processId, threadId } };
    for (const { sequence, deep, sinceMs, root } of published) {
      const shared = root.length > 0 && decodeOffer(root, nodes.records.addressBytes);
      const kind = READER_KINDS[deep ? 'deep' : shared ? 'shared' : 'private'];
      yield { ...shared, sequence, kind, owner: { processId, threadId }, sinceMs };
    }
  }
}

function* filePins(manager: RecordManager, header: Head): Generator<Holder, void> {
  const stored = (kind: ReaderKind, { sequence, revision, timeMs }: RevisionRoot): Holder => ({
    kind,
    owner: 'file',
    sequence,
    revision,
    sinceMs: timeMs,
  });
  const history = new History(manager.nodes, header.history);
  for (const root of history.kept()) yield stored('kept', root);
  for (const { name, root } of history.tags()) yield { ...stored('tag', root), tag: name };

  // Only the writer knows of a flush. Others go by the header, which is written before its own
  // sync, so that a lag of one commit says nothing.
  const synced = manager.isExclusive ? manager.writer?.lastSynced : undefined;
  if (synced !== undefined) yield stored('synced', synced);
  else if (!header.clean && mayLag(manager.nodes, header)) {
    yield { kind: 'synced', owner: 'file', sequence: header.syncedSequence };
  }
}

/** Whether another header came between the synced one and this. Logged commits use up sequences too. */
function mayLag(nodes: NodeStore, header: Head): boolean {
  const { freeListLast, syncedSequence, logged, revision } = header;
  // Nothing is appended before the header is synced.
  if (freeListLast === undefined || (logged && revision > logged.header.revision)) return false;
  // The free-list record of the header before it is either continued or replaced.
  const { previous, replaced } = readCommitRecord(nodes.records, freeListLast);
  return [previous, ...replaced].some(
    (each): boolean =>
      each !== undefined && each.birth > syncedSequence && each.birth < header.sequence,
  );
}

/** The replaced pages that one commit can still see. */
interface HeldPages {
  readonly data: number;
  /** Of the free list and the store's own trees, which only a deep pin holds. */
  readonly bookkeeping: number;
}

/** The pages that wait as of `header`: in all, and those that were live in each of `sequences`. */
function countHeldPages(
  nodes: NodeStore,
  header: Header,
  sequences: Iterable<number>,
): { held: Map<number, HeldPages>; total: HeldPages } {
  const sorted = [...new Set(sequences)].sort((a: number, b: number): number => a - b);
  const commits = new Sequences(sorted);
  // An extent counts for a run of the sorted commits, so only the ends of that run are noted.
  const steps = Array.from({ length: sorted.length + 1 }, () => ({ data: 0, bookkeeping: 0 }));
  const total = { data: 0, bookkeeping: 0 };
  for (const { birth, death, count, isBookkeeping } of waitingPages(nodes, header)) {
    const part = isBookkeeping ? 'bookkeeping' : 'data';
    total[part] += count;
    steps[commits.countBelow(birth)][part] += count;
    steps[commits.countBelow(death)][part] -= count;
  }
  const held = new Map<number, HeldPages>();
  let [data, bookkeeping] = [0, 0];
  for (const [index, sequence] of sorted.entries()) {
    data += steps[index].data;
    bookkeeping += steps[index].bookkeeping;
    held.set(sequence, { data, bookkeeping });
  }
  return { held, total };
}
