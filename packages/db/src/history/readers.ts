import {
  countHeldPages,
  decodeRevisionRoot,
  type Header,
  History,
  type Pin,
  type PinKind,
  type RecordManager,
  type RevisionRoot,
} from '@treering/store';
import type { ReaderInfo, ReaderKind } from '../api/history';
import type { Connection } from '../scopes/connection';

/** A pin of any kind, before its pages are counted. */
interface Holder extends Pick<ReaderInfo, 'kind' | 'owner'> {
  readonly sequence: number;
  readonly revision?: number;
  readonly sinceMs?: number;
  readonly tag?: string;
}

const KINDS: Record<PinKind, ReaderKind> = {
  shared: 'snapshot',
  private: 'iterator',
  following: 'iterator',
  deep: 'upkeep',
};

/** The pins of every handle, and those of the file that hold pages, oldest revision first. */
export function listReaders(connection: Connection): ReaderInfo[] {
  connection.requireOpen();
  const { manager } = connection;
  return manager.retryIfOvertaken((): ReaderInfo[] => {
    const { pin, header } = manager.pinWhole();
    try {
      return describe(manager, header, [...handlePins(manager, pin), ...filePins(manager, header)]);
    } finally {
      manager.pins.release(pin);
    }
  });
}

function describe({ nodes }: RecordManager, header: Header, holders: Holder[]): ReaderInfo[] {
  const revisions = new Map([[header.sequence, header.revision]]);
  for (const { sequence, revision } of holders) {
    if (revision !== undefined) revisions.set(sequence, revision);
  }
  const sequences = holders.map(({ sequence }: Holder): number => sequence);
  const { held, total } = countHeldPages(nodes, header, sequences);
  const nowMs = Date.now();
  return holders
    .sort((a: Holder, b: Holder): number => a.sequence - b.sequence)
    .map(({ kind, sequence, tag, owner, sinceMs }: Holder): ReaderInfo => {
      const { data = 0, bookkeeping = 0 } = (kind === 'all' ? total : held.get(sequence)) ?? {};
      const isDeep = kind === 'upkeep' || kind === 'synced' || kind === 'all';
      return {
        kind,
        revision: revisions.get(sequence),
        tag,
        owner,
        ageMs: sinceMs === undefined ? undefined : Math.max(nowMs - sinceMs, 0),
        heldBytes: (data + (isDeep ? bookkeeping : 0)) * header.pageBytes,
      };
    })
    .filter(({ owner, heldBytes }: ReaderInfo): boolean => owner !== 'file' || heldBytes > 0);
}

function* handlePins({ pins, peers, nodes }: RecordManager, ours: Pin): Generator<Holder, void> {
  for (const pin of pins.held) {
    const { root, kind, sinceMs } = pin;
    if (pin === ours) continue;
    yield { ...root, kind: KINDS[kind], owner: 'self', sinceMs };
  }
  for (const { processId, threadId, holdsAll, pins: published } of peers.scan()) {
    if (holdsAll) yield { kind: 'all', sequence: -1, owner: { processId, threadId } };
    for (const { sequence, deep, sinceMs, root } of published) {
      const shared = root.length > 0 && decodeRevisionRoot(root, nodes.records.addressBytes);
      const kind = KINDS[deep ? 'deep' : shared ? 'shared' : 'private'];
      yield { ...shared, sequence, kind, owner: { processId, threadId }, sinceMs };
    }
  }
}

function* filePins(manager: RecordManager, header: Header): Generator<Holder, void> {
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
  else if (!header.clean && header.syncedSequence < header.sequence - 1) {
    yield { kind: 'synced', owner: 'file', sequence: header.syncedSequence };
  }
}
