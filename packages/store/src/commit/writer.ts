import { TreeringError } from '@treering/core';
import type { Peers } from '../host/peers';
import { type Header, HeaderSlots, isSameCommit } from '../pages/header';
import type { LeaseWait } from '../sharing/leases';
import type { FreeList } from '../space/free-list';
import type { Bookkeeping } from './bookkeeping';
import { endingSliceNodes } from './checkpoint';
import { Committer, type SyncMode, type WriterContext } from './committer';
import { DurableHeaders } from './durable-headers';
import type { FileGuard } from './file-guard';
import type { PageTransaction } from './page-transaction';
import { chooseHeader, type Recovery, type Verdict, withLog } from './recovery';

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
  readonly #committer: Committer;
  readonly #guard: FileGuard;
  readonly #leases: LeaseWait;
  readonly #headerAtOpen: Header;
  /** Absent until this handle has taken over the file. */
  #headers: DurableHeaders | undefined = undefined;
  /** Set while another has written since. The headers stay, as they know whether we owe a sync. */
  #mustTakeOver: boolean = false;
  #transaction: PageTransaction | undefined = undefined;
  #syncsInFlight: number = 0;
  #hasLock: boolean;
  #isDiscarded: boolean = false;
  #keepsLock: boolean = false;
  /** Whether the log has been read to its end since the lock was taken. */
  #hasCaughtUp: boolean = false;

  /** A writer that does not take turns must hold the lock already. */
  constructor(context: WriterContext, headerAtOpen: Header, leases: LeaseWait) {
    const { records } = context.nodes;
    this.#context = context;
    this.#slots = new HeaderSlots(context.device, records.cipher);
    this.#hasLock = !context.takesTurns;
    this.#headerAtOpen = headerAtOpen;
    this.#leases = leases;
    this.#guard = context.device.watchFile(
      this.#slots,
      this.#hasLock,
      (isLast: boolean): boolean => !this.#hasCaughtUp || context.log.isTailIntact(isLast),
    );
    this.#committer = new Committer(context, this.#guard);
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
    return this.#transaction && this.#committer.bookkeeping;
  }

  /** The writer's own free list, while a transaction is open. */
  get freeList(): FreeList | undefined {
    return this.#transaction && this.#committer.bookkeeping?.freeList;
  }

  /** Makes the commit that recovery chose durable. The caller holds the lock. */
  takeOver(verdict: Verdict): DurableHeaders {
    const { nodes, log } = this.#context;
    log.follow(verdict.chosen.header);
    log.survey();
    const recovery = withLog(verdict, log);
    // The last writer may have died in its wait.
    this.#leases.begin(true);
    this.#headers = DurableHeaders.takeOver(nodes, this.#committer.out, this.#slots, log, verdict);
    this.#mustTakeOver = false;
    this.#leases.finish();
    if (recovery?.lostRevision !== undefined || recovery?.damagedHeader) this.stepBack = recovery;
    // A writer that takes turns may recover the file at opening, which is no turn of its own.
    this.#hasCaughtUp = this.#hasLock;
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

  /** Makes one turn of all the transactions of `work`. */
  keepingLock<T>(work: () => T): T {
    const keptLock = this.#keepsLock;
    this.#keepsLock = true;
    try {
      return work();
    } finally {
      this.#keepsLock = keptLock;
      this.#endTurn();
    }
  }

  begin(): PageTransaction {
    try {
      return (this.#transaction = this.#committer.begin(this.#takeTurn()));
    } finally {
      this.#endTurn();
    }
  }

  /** Says whether there was anything to commit. The transaction is over even if this throws. */
  commit(mode: SyncMode): boolean {
    const [transaction, headers] = [this.#transaction, this.#headers];
    if (!transaction || !headers) throw new Error('no transaction is open');
    if (transaction.isOnlyData && !transaction.changesData) {
      this.rollback();
      return false;
    }
    let isCommitted = false;
    try {
      // After a failed early write, the trees may link to pages that were never stored.
      this.requireHealthy();
      // Which slot is safe to write is not known while a sync is in flight, so overtake it.
      if (this.#syncsInFlight > 0) headers.sync();
      const wasClean = headers.latest.clean;
      const publish = this.#committer.write(transaction, headers, mode);
      if (publish === undefined) return false;
      this.#leases.begin(wasClean);
      if (mode === 'now') this.#syncAndCheck(headers);
      if (mode !== 'async') this.#leases.finish();
      publish();
      return (isCommitted = true);
    } finally {
      // Nothing leads to what was written, and the next transaction reads the free list afresh.
      if (!isCommitted) this.#committer.bookkeeping = undefined;
      this.#committer.out.discard();
      this.#endTransaction(mode === 'async' && isCommitted);
    }
  }

  rollback(): void {
    try {
      this.#transaction?.abandonPages();
    } finally {
      // Compaction edits the bookkeeping too. If that failed halfway, it is read afresh.
      if (this.#committer.bookkeeping?.draft.openEdits) this.#committer.bookkeeping = undefined;
      this.#endTransaction(false);
    }
  }

  /**
   * Merges the log into the trees, if there is one, in commits that change no data. Each reuses the
   * pages that those before it replaced, where a single one would need room for all of them.
   */
  endLog(): void {
    this.keepingLock((): void => {
      const { log, logs } = this.#context;
      this.#takeTurn();
      while (log.head.logged !== undefined) {
        const transaction = this.begin();
        transaction.isUpkeep = true;
        transaction.isSlice = logs && endingSliceNodes(log.head) > 0;
        this.commit('now');
      }
    });
  }

  /** Makes every commit of this handle durable. */
  sync(): void {
    this.#leases.finish();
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
      const isAppend = this.#headers?.isHeaderSynced === true;
      await this.#headers?.syncAsync();
      this.#leases.finish();
      // Unless the handle was closed meanwhile, which checked.
      if (this.#headers !== undefined) this.#checkAfterSync(isAppend);
    } finally {
      this.#syncsInFlight--;
      this.#endTurn();
    }
  }

  /** Syncs, marks the file as cleanly closed and cuts off its free end. Writing may go on after. */
  markClean(): void {
    this.keepingLock((): void => {
      const headers = this.#takeTurn();
      // First, so that the logged commits are safe even if there is no room to merge them.
      headers.sync();
      this.endLog();
      headers.markClean();
    });
  }

  /** Calls `remove` unless the file now holds something else. Closing then misses nothing. */
  discardFile(remove: () => void): void {
    this.#isDiscarded = true;
    if (this.#holdsOurDatabase()) remove();
  }

  close(): void {
    const headers = this.#headers;
    try {
      this.#leaveFile();
    } catch (error) {
      if (!this.#guard.isLost()) throw error;
      // No error: these commits came before the loss, and tidying up often removes before it closes.
      if (!headers?.isSynced && !this.#isDiscarded) {
        this.#context.host.warn(
          `${this.#context.device.name} was removed or overwritten before its last commits were synced`,
        );
      }
    } finally {
      this.#headers = undefined;
      this.#hasLock = false;
    }
  }

  /**
   * Takes the lock, and the file too if anyone else has written a header since our last turn. A read
   * that fails here does not stop the handle, so what a look has found is noted before the next.
   */
  #takeTurn(): DurableHeaders {
    const { nodes, log, takesTurns, lockTimeoutMs } = this.#context;
    if (!this.tryLock(lockTimeoutMs)) throw this.lockedError();
    const headers = this.#headers;
    // Every write checks the file anyway, and this check would be half the cost of a logged commit.
    if (this.#hasCaughtUp && headers?.latest.log && !this.#mustTakeOver) return headers;
    const known = headers?.latest ?? this.#headerAtOpen;
    if (this.#guard.beginTurn(known)) this.#mustTakeOver = true;
    this.#guard.check();
    if (headers !== undefined && !this.#mustTakeOver && takesTurns && !this.#hasCaughtUp) {
      this.#leases.begin(false);
      log.follow(known);
      const { syncedBytes } = log;
      const isClean = log.catchUp();
      // Only an older copy of the file lacks entries that had been synced.
      if (log.endBytes < syncedBytes) this.#guard.refuseOlderCopy();
      if (isClean) log.rewriteForeign();
      else this.#mustTakeOver = true;
      this.#hasCaughtUp = true;
    }
    if (headers !== undefined && !this.#mustTakeOver) return headers;
    return this.takeOver(chooseHeader(nodes, this.#slots.requireSound()));
  }

  #leaveFile(): void {
    const { device } = this.#context;
    // A failure was reported when it happened, and recovery deals with what it left.
    const mayWrite = (): boolean => this.#headers !== undefined && !device.hasFailed;
    try {
      this.rollback();
      // If another writer has its turn, that one marks the file later.
      if (mayWrite() && this.tryLock(0)) this.markClean();
    } finally {
      // Whatever kept us from marking the file, our commits have to be durable.
      if (mayWrite() && !this.#headers?.isSynced) device.sync();
    }
  }

  #syncAndCheck(headers: DurableHeaders): void {
    const isAppend = headers.isHeaderSynced;
    headers.sync();
    this.#checkAfterSync(isAppend);
  }

  /** A sync takes long enough for the file to go meanwhile. */
  #checkAfterSync(isAppend: boolean): void {
    const append = isAppend ? 'after its sync' : undefined;
    // A look that fails leaves a commit on the disk that is reported as failed. Nothing may follow it.
    if (this.#context.device.orStop((): boolean => this.#guard.isLost(append))) this.#guard.check();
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
    this.#hasLock = this.#hasCaughtUp = false;
    this.#leases.finish();
    this.#guard.endTurn();
    this.#context.peers.unlockWriter();
  }

  #endTransaction(keepsLock: boolean): void {
    if (this.#transaction !== undefined) this.#transaction.isOver = true;
    this.#transaction = undefined;
    this.#context.nodes.cache.draftBytes = 0;
    this.#context.nodes.trim();
    this.#context.nodes.cache.shed();
    if (keepsLock) return;
    // Even one that wrote nothing may have read a commit whose sync is in flight.
    this.#leases.finish();
    this.#endTurn();
  }
}
