import { TreeringError } from '@treering/core';
import type { Host } from '../host/host';
import type { Peers } from '../host/peers';
import { type Header, HeaderSlots, isSameCommit } from '../pages/header';
import type { NodeStore } from '../pages/node-store';
import { RecordWriter } from '../pages/records';
import type { AlgorithmOf } from '../revisions/catalog';
import type { Pins } from '../sharing/pins';
import { FreeList } from '../space/free-list';
import { Bookkeeping } from './bookkeeping';
import { DurableHeaders } from './durable-headers';
import type { FailStopDevice, FileGuard } from './guarded-device';
import { PageTransaction } from './page-transaction';
import { chooseHeader, type Recovery, type Verdict } from './recovery';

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
  /** Shows a commit to this handle's readers. */
  readonly publish: (header: Header) => void;
}

/** When a commit is synced: before it returns, by `syncAsync` next, or at some later time. */
export type SyncMode = 'now' | 'async' | 'later';

export function lockedError(name: string, peers: Peers): TreeringError {
  return new TreeringError(
    'LOCKED',
    peers.explainLock?.() ??
      `another handle is writing to ${name}. Close it, wait longer with lockTimeoutMs, ` +
        "open with readOnly: true, or give every writer writers: 'many'",
  );
}

/** Begins, commits and rolls back transactions, one at a time. */
export class Writer {
  /** The last takeover that gave up a commit, or may have. */
  stepBack: Recovery | undefined = undefined;
  readonly #context: WriterContext;
  readonly #slots: HeaderSlots;
  readonly #out: RecordWriter;
  readonly #guard: FileGuard;
  readonly #headerAtOpen: Header;
  /** Absent until this handle has taken over the file, and again once another has written to it. */
  #headers: DurableHeaders | undefined = undefined;
  #bookkeeping: Bookkeeping | undefined = undefined;
  #transaction: PageTransaction | undefined = undefined;
  #syncsInFlight: number = 0;
  #hasLock: boolean;
  #isDiscarded: boolean = false;
  #keepsLock: boolean = false;

  /** A writer that does not take turns must hold the lock already. */
  constructor(context: WriterContext, headerAtOpen: Header) {
    const { records } = context.nodes;
    this.#context = context;
    this.#slots = new HeaderSlots(context.device, records.cipher);
    this.#out = new RecordWriter(records);
    this.#hasLock = !context.takesTurns;
    this.#headerAtOpen = headerAtOpen;
    this.#guard = context.device.watchFile(this.#slots, this.#hasLock);
  }

  get transaction(): PageTransaction | undefined {
    return this.#transaction;
  }

  /** The last commit that this handle knows to be durable. Absent until it has taken over. */
  get lastSynced(): Header | undefined {
    return this.#headers?.synced;
  }

  /** The next commit's bookkeeping, while a transaction is open. */
  get bookkeeping(): Bookkeeping | undefined {
    return this.#transaction && this.#bookkeeping;
  }

  /** The writer's own free list, while a transaction is open. */
  get freeList(): FreeList | undefined {
    return this.#transaction && this.#bookkeeping?.freeList;
  }

  /** Makes the commit that recovery chose durable. The caller holds the lock. */
  takeOver(verdict: Verdict): DurableHeaders {
    const { nodes, publish } = this.#context;
    this.#headers = undefined;
    this.#headers = DurableHeaders.takeOver(nodes, this.#out, this.#slots, verdict);
    if (verdict.rejected || verdict.recovery?.damagedHeader) this.stepBack = verdict.recovery;
    publish(this.#headers.latest);
    return this.#headers;
  }

  tryLock(timeoutMs: number): boolean {
    this.#context.device.requireHealthy();
    return (this.#hasLock ||= this.#context.peers.lockWriter(timeoutMs));
  }

  pollLock(waitedMs: number, mayWait: boolean): boolean {
    return (this.#context.peers.standInLine(waitedMs) || !mayWait) && this.tryLock(0);
  }

  leaveLine(): void {
    this.#context.peers.leaveLine();
  }

  lockedError(): TreeringError {
    return lockedError(this.#context.device.name, this.#context.peers);
  }

  requireHealthy(): void {
    this.#context.device.requireHealthy();
  }

  /** Makes one turn of all the transactions of `work`. The caller has taken the lock. */
  keepingLock<T>(work: () => T): T {
    this.#keepsLock = true;
    try {
      return work();
    } finally {
      this.#keepsLock = false;
      this.#endTurn();
    }
  }

  begin(): PageTransaction {
    try {
      const headers = this.#takeTurn();
      const bookkeeping = this.#bookkeepingFor(headers.latest);
      // If reclaiming fails halfway, the next transaction reads everything afresh.
      this.#bookkeeping = undefined;
      bookkeeping.reclaim(this.#context.pins.survey(headers.synced, headers.latest));
      bookkeeping.freeList.allocator.lowestFirst = false;
      this.#bookkeeping = bookkeeping;
      return (this.#transaction = new PageTransaction(bookkeeping.context, headers.latest));
    } finally {
      this.#endTurn();
    }
  }

  /** Says whether there was anything to commit. The transaction is over even if this throws. */
  commit(mode: SyncMode): boolean {
    const [transaction, bookkeeping, headers] = [
      this.#transaction,
      this.#bookkeeping,
      this.#headers,
    ];
    if (!transaction || !bookkeeping || !headers) throw new Error('no transaction is open');
    const { tags, isUpkeep, keepRevisions, base } = transaction;
    if (!(
      transaction.changesData ||
      isUpkeep ||
      tags.size > 0 ||
      keepRevisions !== base.keepRevisions
    )) {
      this.rollback();
      return false;
    }
    try {
      this.#bookkeeping = undefined;
      // After a failed early write, the trees may link to pages that were never stored.
      this.#context.device.requireHealthy();
      // Which slot is safe to write is not known while a sync is in flight, so overtake it.
      if (this.#syncsInFlight > 0) headers.sync();
      const header = this.#guard.checkOnceFor((): Header | undefined => {
        const stored = bookkeeping.store(transaction, headers.synced.sequence);
        // Nothing leads to what was written, and the next transaction reads the free list afresh.
        if (stored.endPage > transaction.endLimitPage) return undefined;
        // One sync covers records and header alike: if the header lands alone, recovery rejects it.
        headers.write(stored);
        return stored;
      });
      if (header === undefined) return false;
      if (mode === 'now') this.#syncAndCheck(headers);
      this.#bookkeeping = new Bookkeeping(bookkeeping.context, header);
      this.#context.publish(header);
      return true;
    } finally {
      this.#out.discard();
      this.#endTransaction(mode === 'async' && this.#bookkeeping !== undefined);
    }
  }

  rollback(): void {
    try {
      this.#transaction?.draft.abandon();
    } finally {
      // Compaction edits the bookkeeping too. If that failed halfway, it is read afresh.
      if (this.#bookkeeping?.draft.openEdits) this.#bookkeeping = undefined;
      this.#endTransaction(false);
    }
  }

  /** Makes every commit of this handle durable. */
  sync(): void {
    if (this.#headers === undefined || this.#headers.isSynced) return this.#guard.check();
    try {
      this.#syncAndCheck(this.#takeTurn());
    } finally {
      this.#endTurn();
    }
  }

  /** Follows a commit in `async` mode, and keeps the lock until the sync is over. */
  async syncAsync(): Promise<void> {
    this.#syncsInFlight++;
    try {
      await this.#headers?.syncAsync();
      // Unless the handle was closed meanwhile, which checked.
      if (this.#headers !== undefined) this.#guard.check();
    } finally {
      this.#syncsInFlight--;
      this.#endTurn();
    }
  }

  /** Syncs, marks the file as cleanly closed and cuts off its free end. Writing may go on after. */
  markClean(): void {
    try {
      this.#takeTurn().markClean();
    } finally {
      this.#endTurn();
    }
  }

  /** Calls `remove` unless the file now holds something else. Closing then misses nothing. */
  discardFile(remove: () => void): void {
    this.#isDiscarded = true;
    if (this.#holdsOurDatabase()) remove();
  }

  close(): void {
    this.rollback();
    const headers = this.#headers;
    const { device } = this.#context;
    try {
      if (headers === undefined) return;
      // The failure was reported when it happened, and recovery deals with what it left.
      if (device.hasFailed) return;
      if (this.tryLock(0)) this.markClean();
      // Another writer has its turn and marks the file later; our commits only have to be durable.
      else if (!headers.isSynced) device.sync();
    } catch (error) {
      if (!this.#guard.isLost()) throw error;
      // No error: these commits came before the loss, and tidying up often removes before it closes.
      if (!headers?.isSynced && !this.#isDiscarded) {
        this.#context.host.warn(
          `${device.name} was removed or overwritten before its last commits were synced`,
        );
      }
    } finally {
      this.#headers = undefined;
      this.#hasLock = false;
    }
  }

  /** Takes the lock, and the file too if anyone else has written to it since our last turn. */
  #takeTurn(): DurableHeaders {
    const { nodes, lockTimeoutMs } = this.#context;
    if (!this.tryLock(lockTimeoutMs)) throw this.lockedError();
    const known = this.#headers?.latest ?? this.#headerAtOpen;
    if (this.#guard.beginTurn(known)) this.#headers = undefined;
    return this.#headers ?? this.takeOver(chooseHeader(nodes, this.#slots.requireSound()));
  }

  /** A sync takes long enough for the file to go meanwhile. */
  #syncAndCheck(headers: DurableHeaders): void {
    headers.sync();
    this.#guard.check();
  }

  #holdsOurDatabase(): boolean {
    if (!this.#context.device.hasFailed) return !this.#guard.isLost();
    // A failed write leaves the length and one slot unknown, but never touches the synced slot.
    const synced = this.#headers?.synced ?? this.#headerAtOpen;
    this.#slots.refresh();
    return this.#slots.sound().some(({ header }): boolean => isSameCommit(header, synced));
  }

  #endTurn(): void {
    const isBusy = this.#transaction !== undefined || this.#syncsInFlight > 0 || this.#keepsLock;
    if (!this.#context.takesTurns || !this.#hasLock || isBusy) return;
    this.#hasLock = false;
    this.#guard.endTurn();
    this.#context.peers.unlockWriter();
  }

  #endTransaction(keepsLock: boolean): void {
    if (this.#transaction !== undefined) this.#transaction.isOver = true;
    this.#transaction = undefined;
    this.#context.nodes.cache.draftBytes = 0;
    this.#context.nodes.trim();
    this.#context.nodes.cache.shed();
    if (!keepsLock) this.#endTurn();
  }

  #bookkeepingFor(latest: Header): Bookkeeping {
    const known = this.#bookkeeping;
    if (known !== undefined && isSameCommit(known.base, latest)) return known;
    this.#bookkeeping = undefined;
    const { host, algorithmOf, nodes, pins } = this.#context;
    const freeList = FreeList.read(nodes.records, latest, known?.freeList);
    const hasReaders = (): boolean => !pins.isEmpty;
    return new Bookkeeping(
      { host, algorithmOf, nodes, out: this.#out, freeList, hasReaders },
      latest,
    );
  }
}
