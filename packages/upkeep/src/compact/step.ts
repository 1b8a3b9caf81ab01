import type {
  Bookkeeping,
  ChainLink,
  Extent,
  HeldPin,
  PageMap,
  PageTransaction,
  PublishedPin,
  RecordManager,
  Writer,
} from '@treering/store/records';

export interface Reader extends Pick<PublishedPin, 'sequence' | 'deep' | 'sinceMs'> {
  /** Whose watcher it is, if it is one. */
  readonly watcher?: 'own' | 'other';
}

/** The pins of this handle and of all others. */
export function pinsOf({ pins, peers }: RecordManager): Reader[] {
  const found = Array.from(pins.held, ({ root, kind, sinceMs }: HeldPin): Reader => ({
    sequence: root.sequence,
    deep: kind === 'deep',
    sinceMs,
    watcher: kind === 'following' ? 'own' : undefined,
  }));
  for (const peer of peers.scan()) {
    const following = new Set(peer.following);
    for (const pin of peer.pins) {
      const isWatcher = !pin.deep && pin.root.length === 0 && following.delete(pin.sequence);
      found.push(isWatcher ? { ...pin, watcher: 'other' } : pin);
    }
  }
  return found;
}

/** The pins that stand in the way. A watcher on the latest commit does not: it moves to the next. */
export function readersOf(manager: RecordManager): Reader[] {
  const latest = manager.latest().sequence;
  return pinsOf(manager).filter(({ watcher, sequence }: Reader) => !watcher || sequence < latest);
}

/** One transaction of a compaction. It takes the lowest free pages, and leaves the revision alone. */
export class CompactionStep {
  readonly transaction: PageTransaction;
  readonly bookkeeping: Bookkeeping;
  readonly pages: PageMap;
  /** How many pages the file had room for when the step began. */
  readonly filePages: number;
  /** How many of those were free. */
  readonly roomPages: number;
  readonly #manager: RecordManager;
  readonly #writer: Writer;
  readonly #takenBefore: number;
  readonly #bytesBefore: number;
  #mayStayLarger: boolean = false;

  /** Runs `work`, and undoes whatever it has not committed, down to the size of the file. */
  static run<T>(manager: RecordManager, writer: Writer, work: (step: CompactionStep) => T): T {
    // The last synced commit is a pin, and would hold back the pages of those after it.
    writer.sync();
    const transaction = writer.begin();
    let step: CompactionStep | undefined;
    try {
      return work((step = new CompactionStep(manager, writer, transaction)));
    } finally {
      if (writer.transaction === transaction) writer.rollback();
      if (step !== undefined) step.#restoreSize();
    }
  }

  private constructor(manager: RecordManager, writer: Writer, transaction: PageTransaction) {
    const { bookkeeping } = writer;
    if (bookkeeping === undefined) throw new Error('no transaction is open');
    const { endPage, pageBytes } = transaction.base;
    this.#manager = manager;
    this.#writer = writer;
    this.transaction = transaction;
    this.bookkeeping = bookkeeping;
    this.pages = bookkeeping.freeList.pages;
    this.#bytesBefore = manager.device.size();
    this.#takenBefore = this.pages.takenCount;
    this.filePages = Math.max(endPage, Math.floor(this.#bytesBefore / pageBytes));
    this.roomPages = this.filePages - this.pages.firstPage - this.#takenBefore;
    transaction.isUpkeep = true;
    bookkeeping.freeList.allocator.lowestFirst = true;
  }

  /** About how many more pages the step replaces than it writes. */
  get gainedPages(): number {
    const { draft, base } = this.transaction;
    const unstoredPages =
      (draft.unstoredBytes + this.bookkeeping.draft.unstoredBytes) / base.pageBytes;
    const replacedPages = draft.replaced.reduce((sum: number, { count }: Extent) => sum + count, 0);
    return replacedPages - (this.pages.takenCount - this.#takenBefore) - unstoredPages;
  }

  /** Whether a commit of nothing but the free list would bring the end of the file nearer. */
  get isEndLoose(): boolean {
    const { endPage, freeCount } = this.pages;
    const isListAtEnd = this.bookkeeping.freeList.chain.some(({ extents }: ChainLink) =>
      extents.some(({ page, count }: Extent) => page + count === endPage),
    );
    return endPage < this.transaction.base.endPage || (isListAtEnd && freeCount > 0);
  }

  /** Says whether the step fitted in the file. If not, nothing has changed. */
  commit(): boolean {
    this.transaction.endLimitPage = this.filePages;
    return this.#writer.commit('now');
  }

  /** The caller must bring the file back to its size. */
  commitAndGrow(): void {
    this.#mayStayLarger = this.#writer.commit('now');
  }

  #restoreSize(): void {
    const { device } = this.#manager;
    if (this.#mayStayLarger || device.hasFailed || device.size() <= this.#bytesBefore) return;
    this.#writer.markClean();
  }
}
