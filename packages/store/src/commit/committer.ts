// The three ways in which a commit reaches the file: as an entry of the log, as a checkpoint that
// keeps the log, or as a full one.
import { ByteWriter, NO_BYTES, TreeringError } from '@treering/core';
import type { DraftContext } from '../graph/page-draft';
import type { Host } from '../host/host';
import type { PeerPins, Peers } from '../host/peers';
import type { Frame } from '../log/entries';
import type { Log } from '../log/log';
import type { Head } from '../log/replay';
import { isSameCommit, newNonce } from '../pages/header';
import type { NodeStore } from '../pages/node-store';
import { RecordWriter } from '../pages/records';
import type { AlgorithmOf } from '../revisions/catalog';
import type { Pins } from '../sharing/pins';
import { FreeList } from '../space/free-list';
import { Bookkeeping } from './bookkeeping';
import { continueLog, largestEntryBytes, type NextLog, startLog } from './checkpoint';
import type { DurableHeaders } from './durable-headers';
import type { FailStopDevice } from './fail-stop-device';
import type { FileGuard } from './file-guard';
import { LoggedEdits } from './logged-edits';
import { PageTransaction } from './page-transaction';

export interface WriterContext {
  readonly host: Host;
  readonly algorithmOf: AlgorithmOf;
  readonly device: FailStopDevice;
  readonly nodes: NodeStore;
  readonly peers: Peers;
  readonly pins: Pins;
  /** Whether the lock is taken for each transaction, and not for the handle's life. */
  readonly takesTurns: boolean;
  readonly lockTimeoutMs: number;
  /** Its head is the latest commit, which this handle's readers see. */
  readonly log: Log;
  /** Whether small commits may be logged. */
  readonly logs: boolean;
}

/** When a commit is synced: before it returns, by `syncAsync` next, or at some later time. */
export type SyncMode = 'now' | 'async' | 'later';

/** So many small commits in a row start a log. */
const SMALL_STREAK = 8;

/** Shows a commit that has been written to this handle's readers. */
type Publish = () => void;

/** Makes transactions and writes them. The writer holds the lock meanwhile, and syncs afterwards. */
export class Committer {
  readonly out: RecordWriter;
  /** That of the next header. Without it, the free list is read afresh. */
  bookkeeping: Bookkeeping | undefined = undefined;
  readonly #context: WriterContext;
  readonly #guard: FileGuard;
  readonly #editBuffer: ByteWriter = ByteWriter.scratch();
  #smallStreak: number = 0;
  #entryNonce: number;

  constructor(context: WriterContext, guard: FileGuard) {
    this.#context = context;
    this.#guard = guard;
    this.out = new RecordWriter(context.nodes.records);
    this.#entryNonce = newNonce(context.host);
  }

  begin(headers: DurableHeaders): PageTransaction {
    const { nodes, algorithmOf, log, logs } = this.#context;
    const base = log.head;
    const edits = base.logged && logs ? new LoggedEdits(log.spare, this.#editBuffer) : undefined;
    const prepared = edits ? undefined : this.#preparePages(headers, base);
    const preparePages = (): DraftContext => prepared ?? this.#preparePages(headers, base);
    return new PageTransaction({ nodes, algorithmOf, preparePages, edits }, base);
  }

  /** Nothing if compaction has given the commit up. */
  write(
    transaction: PageTransaction,
    headers: DurableHeaders,
    mode: SyncMode,
  ): Publish | undefined {
    const { base, isOnlyData, isSlice } = transaction;
    if (isSlice) {
      return this.#writeSlice(
        transaction,
        headers,
        NO_BYTES,
        this.#context.log.noEntry(base.timeMs),
      );
    }
    return (
      (isOnlyData && this.#writeEntry(transaction, headers, mode)) ||
      this.#guard.checkOnceFor(() => this.#writeFullCheckpoint(transaction, headers))
    );
  }

  /** Logs the commit, unless the log cannot hold it. What this returns makes it the latest. */
  #writeEntry(
    transaction: PageTransaction,
    headers: DurableHeaders,
    mode: SyncMode,
  ): Publish | undefined {
    const { host, log } = this.#context;
    const { edits, catalog, base } = transaction;
    const finished = catalog.logged && edits?.finish(catalog.logged, base.revision + 1);
    // Names and shapes take room too, which the transaction has not counted.
    if (!edits || !finished || finished[0].length > 2 * largestEntryBytes(base)) return undefined;
    if (log.head.logged?.checksum !== base.logged?.checksum) {
      throw new TreeringError(
        'IO',
        `the log of ${this.#context.device.name} changed during a transaction`,
      );
    }
    // A savepoint may have left the log and been rolled back.
    transaction.abandonPages();
    // Before the entry is made, as it says how much is synced.
    headers.syncHeader();
    const [bytes, overlays] = finished;
    const [entry, frame] = log.encode(
      bytes,
      host.time(),
      (this.#entryNonce = (this.#entryNonce + 1) >>> 0),
    );
    if (!log.fits(frame)) return this.#writeSlice(transaction, headers, entry, frame);
    const append = mode === 'later' ? 'without a sync' : 'before its sync';
    this.#guard.checkOnceFor((): void => headers.append(entry, frame), append);
    return (): void => log.advance(frame, overlays, edits.draft);
  }

  /** A checkpoint that keeps the log. */
  #writeSlice(
    transaction: PageTransaction,
    headers: DurableHeaders,
    entry: Uint8Array,
    frame: Frame,
  ): Publish | undefined {
    headers.syncHeader();
    return this.#guard.checkOnceFor((): Publish | undefined => {
      const edits = transaction.edits as LoggedEdits;
      const next = continueLog(transaction, edits, entry, frame, newNonce(this.#context.host));
      return this.#writeHeader(transaction, headers, next, frame.timeMs);
    });
  }

  #writeFullCheckpoint(transaction: PageTransaction, headers: DurableHeaders): Publish | undefined {
    const { host, logs, peers } = this.#context;
    const mayLog =
      logs && transaction.isOnlyData && transaction.isSmall && transaction.keepRevisions === 0;
    this.#smallStreak = mayLog ? (this.#smallStreak % SMALL_STREAK) + 1 : 0;
    transaction.leaveLog();
    const startsLog =
      this.#smallStreak === SMALL_STREAK &&
      peers.scan().every(({ knowsLog }: PeerPins) => knowsLog);
    return this.#writeHeader(
      transaction,
      headers,
      startsLog ? startLog(transaction, newNonce(host)) : undefined,
    );
  }

  #writeHeader(
    transaction: PageTransaction,
    headers: DurableHeaders,
    next: NextLog | undefined,
    timeMs?: number,
  ): Publish | undefined {
    const bookkeeping = this.bookkeeping as Bookkeeping;
    const header = bookkeeping.store(transaction, headers.synced.sequence, next?.address, timeMs);
    if (header.endPage > transaction.endLimitPage) return undefined;
    // One sync covers records and header alike: if the header lands alone, recovery rejects it.
    headers.write(header);
    return (): void => {
      this.bookkeeping = new Bookkeeping(bookkeeping.context, header);
      this.#context.log.adopt(header, next?.segments, next?.overlays);
      if (next && transaction.edits) this.#context.log.recycle(transaction.edits.draft);
    };
  }

  /** Frees the pages that no pin needs any more. */
  #preparePages(headers: DurableHeaders, base: Head): DraftContext {
    const bookkeeping = this.#bookkeepingFor(base);
    // If reclaiming fails halfway, the next transaction reads everything afresh.
    this.bookkeeping = undefined;
    bookkeeping.reclaim(this.#context.pins.survey(headers.synced, headers.latest));
    bookkeeping.freeList.allocator.lowestFirst = false;
    return (this.bookkeeping = bookkeeping).context;
  }

  #bookkeepingFor(latest: Head): Bookkeeping {
    const known = this.bookkeeping;
    if (known !== undefined && isSameCommit(known.base, latest)) {
      if (known.base.revision === latest.revision) return known;
      // Logged commits have used up the sequence that its nodes are stamped with.
      if (known.isUntouched) return new Bookkeeping(known.context, latest);
    }
    this.bookkeeping = undefined;
    const { host, algorithmOf, nodes, pins } = this.#context;
    const freeList = FreeList.read(nodes.records, latest, known?.freeList);
    const hasReaders = (): boolean => !pins.isEmpty;
    return new Bookkeeping(
      { host, algorithmOf, nodes, out: this.out, freeList, hasReaders },
      latest,
    );
  }
}
