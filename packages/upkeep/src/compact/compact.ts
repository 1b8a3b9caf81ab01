import type { RepackContext } from '@treering/core';
import type { Store } from '@treering/store';
import {
  managerOf,
  type OpenCollection,
  type PageDraft,
  type RecordManager,
  type Tag,
} from '@treering/store/records';
import type { Task, TaskOptions } from '../base/task';
import {
  advance,
  Budget,
  CompactionStep,
  type MoveRules,
  moveTree,
  Pass,
  pinsOf,
  type Place,
  type Reader,
  readersOf,
  rest,
} from './step';

export type CompactOptions = TaskOptions;

export interface CompactResult {
  readonly beforeBytes: number;
  readonly afterBytes: number;
  /** Space that is left in the file for the sake of `heldBy`: their own pages, and gaps below them. */
  readonly heldBytes: number;
  /** What kept pages from being moved or freed. Release these and compact again to gain more. */
  readonly heldBy: {
    readonly tags: readonly string[];
    readonly keptRevisions: number;
    /** Snapshots, iterators, checks and backups, in any thread or process. */
    readonly readers: number;
  };
}

/** What one step writes at most, and how many times that it may read. Writers wait for a step. */
const STEP_BYTES = 2 * 1024 * 1024;
const READS_PER_WRITE = 4;
/** Left free for what a step cannot foresee: the rest of a path, the catalog, the free list. */
const RESERVE_PAGES = 8;
/** With less room than this, repacking may borrow pages past the end of the file. */
const CRAMPED_PAGES = 32;
/** Moving a node copies its path, which leaves new gaps; each round leaves far fewer. */
const MOST_ROUNDS = 6;
const MOST_SETTLING_COMMITS = 3;
/** After the collections come the catalog, the revision tree and the copied-pages tree. */
const STORE_TREE_COUNT = 3;
const POLL_MS = 2;
/** How long a reader of an older commit is given to finish, before its pages are left alone. */
const READER_PATIENCE_MS = 200;

/** What compaction needs of whoever owns the writer. */
export interface Turns {
  /** Runs `work` with the writer's lock and no transaction open, after the writes that are waiting. */
  inTurn<T>(work: () => T): Promise<T>;
  /** Lets watchers move on. */
  onCommit(): void;
}

export async function compactFile(store: Store, turns: Turns, task: Task): Promise<CompactResult> {
  store.requireWriter();
  return new Compaction(managerOf(store), turns, task).run();
}

/** Shrinks a file in ordinary commits; docs/internals/compaction.md has the argument. */
class Compaction {
  readonly #manager: RecordManager;
  readonly #task: Task;
  readonly #turns: Turns;
  readonly #startMs: number;
  readonly #startSequence: number;
  readonly #stepPages: number;
  /** The newest commit whose readers have been waited for in vain. */
  #outwaitedSequence: number = 0;

  constructor(manager: RecordManager, turns: Turns, task: Task) {
    this.#manager = manager;
    this.#startMs = manager.host.time();
    this.#task = task;
    this.#startSequence = this.#manager.latest().sequence;
    this.#turns = turns;
    this.#stepPages = STEP_BYTES / this.#manager.nodes.records.pageBytes;
  }

  async run(): Promise<CompactResult> {
    const { device, nodes } = this.#manager;
    const beforeBytes = device.size();
    await this.#drive('repack', this.#rewriteAll(repack, RESERVE_PAGES));
    // Repacking has read every node that could be mended.
    if (nodes.hasMetUnmarked) await this.#drive('repack', this.#rewriteAll(mend, -Infinity));
    for (let round = 0, lastBytes = Infinity; round < MOST_ROUNDS; round++) {
      await this.#drive('move', this.#moveDown(undefined, 0));
      if (device.size() >= lastBytes) break;
      lastBytes = device.size();
    }
    await this.#outwaitReaders();
    const held = await this.#inTurn(() => this.#step((step: CompactionStep) => this.#held(step)));
    return { beforeBytes, afterBytes: device.size(), ...held };
  }

  /** Gives each step of a pass a turn of its own. A pass yields the entries done, and their total. */
  async #drive(phase: string, pass: Generator<[number, number], void>): Promise<void> {
    for (;;) {
      await this.#outwaitReaders();
      const { done, value } = await this.#inTurn(() => pass.next());
      if (done) return;
      this.#task.report(phase, ...value);
    }
  }

  /** A step may borrow pages past the end of the file if it gains `leastGain` pages. */
  *#rewriteAll(rewrite: typeof repack, leastGain: number): Generator<[number, number], void> {
    const pass = this.#step(({ transaction }: CompactionStep) => new Pass(transaction.catalog));
    const { names } = pass;
    // An empty commit shows whether watchers move on, before any page is copied on that assumption.
    if (this.#hasUnprovenWatchers) this.#step((step: CompactionStep): boolean => step.commit());
    for (let place: Place = { index: 0, position: 0 }; place.index < names.length;) {
      yield pass.progressAt(place);
      let borrowed: { filePages: number; sequence: number } | undefined;
      this.#step((step: CompactionStep): void => {
        const { transaction, roomPages, filePages } = step;
        const mayBorrow =
          roomPages < CRAMPED_PAGES && !this.#hasReaders && !this.#hasUnprovenWatchers;
        // Entries may pack less tightly than their bytes suggest, so half the room is kept back.
        const budget = this.#budget(mayBorrow ? this.#stepPages : (roomPages - RESERVE_PAGES) / 2);
        if (budget.writePages < 2) return void (place = pass.end);
        const context = { draft: transaction.draft, sharedUpTo: this.#sharedUpTo(step), budget };
        place = advance(place, names.length, budget, ({ index, position }: Place) => {
          const collection = transaction.catalog.find(names[index]);
          return collection && rest(collection.tree, rewrite(collection, position, context));
        });
        if (!transaction.changesData) return;
        const canRepay = step.gainedPages >= leastGain && !this.#hasReaders;
        if (!mayBorrow || !canRepay) return void step.commit();
        borrowed = { filePages, sequence: transaction.base.sequence };
        step.commitAndGrow();
      });
      if (borrowed === undefined) continue;
      // With no pause in between, so that neither an abort nor a snapshot finds the file larger.
      // Only a watcher needs one, to let go of the pages that the step has replaced.
      const repayment = this.#moveDown(borrowed.filePages, borrowed.sequence);
      while (!repayment.next().done) if (this.#hasLaggingWatchers) yield pass.progressAt(place);
    }
    yield pass.progressAt(pass.end);
  }

  /**
   * Moves what was born after a commit and lies from `fromPage` on: by default, from where the file
   * would end if it had no gaps. Then it cuts off the free end.
   */
  *#moveDown(fromPage: number | undefined, bornAfter: number): Generator<[number, number], void> {
    const pass = this.#step(({ transaction }: CompactionStep) => new Pass(transaction.catalog));
    const { names } = pass;
    const settledAfter = this.#manager.latest().sequence;
    const treeCount = names.length + STORE_TREE_COUNT;
    let place: Place = { index: 0, position: 0 };
    for (let mostPages = this.#stepPages; place.index < treeCount && mostPages >= 1;) {
      yield pass.progressAt(place);
      this.#step((step: CompactionStep): void => {
        const writePages = Math.max(Math.min(mostPages, step.roomPages - RESERVE_PAGES), 1);
        const budget = this.#budget(writePages);
        const allowed = budget.writePages;
        const rules = {
          fromPage: fromPage ?? step.pages.firstPage + step.pages.takenCount,
          sharedUpTo: Math.max(this.#sharedUpTo(step), bornAfter),
          settledAfter,
        };
        const next = advance(place, treeCount, budget, (at: Place) =>
          this.#move(step, names, at, rules, budget),
        );
        if (budget.writePages === allowed || step.commit()) place = next;
        else mostPages = Math.floor(writePages / 2);
      });
    }
    yield pass.progressAt(pass.end);
    // The pages that a commit replaces are freed by the next, the last free list's among them.
    for (let commits = 0; commits < MOST_SETTLING_COMMITS; commits++) {
      if (this.#hasLaggingWatchers) yield pass.progressAt(pass.end);
      if (!this.#step((step: CompactionStep): boolean => step.isEndLoose && step.commit())) break;
    }
    this.#manager.requireWriter().markClean();
  }

  #move(
    { transaction, bookkeeping }: CompactionStep,
    names: readonly string[],
    { index, position }: Place,
    rules: MoveRules,
    budget: Budget,
  ): number | undefined {
    if (index <= names.length) {
      const { catalog, draft } = transaction;
      const tree = index < names.length ? catalog.find(names[index])?.tree : catalog.tree;
      return tree && rest(tree, moveTree(tree, position, draft, rules, budget));
    }
    // Only a check or a backup shares these two trees.
    const { tree } = index === names.length + 1 ? bookkeeping.history : bookkeeping.copiedPages;
    const sharedUpTo = newest(readersOf(this.#manager).filter(({ deep }: Reader) => deep));
    const end = moveTree(tree, position, bookkeeping.draft, { ...rules, sharedUpTo }, budget);
    return rest(tree, end);
  }

  #held({ bookkeeping, pages }: CompactionStep): Pick<CompactResult, 'heldBytes' | 'heldBy'> {
    const { history, copiedPages, base } = bookkeeping;
    const heldBy = {
      tags: Array.from(history.tags(), ({ name }: Tag): string => name),
      keptRevisions: Array.from(history.kept(), (): void => {}).length,
      readers: readersOf(this.#manager).length,
    };
    if (heldBy.tags.length + heldBy.keptRevisions + heldBy.readers === 0) {
      return { heldBytes: 0, heldBy };
    }
    let heldPages = pages.freeCount;
    for (const { count } of copiedPages.filed()) heldPages += count;
    return { heldBytes: heldPages * base.pageBytes, heldBy };
  }

  #sharedUpTo({ bookkeeping }: CompactionStep): number {
    const { history, base } = bookkeeping;
    return Math.max(history.newestKeptBelow(base.sequence + 1), this.#readUpTo(base.sequence));
  }

  /**
   * The newest commit that a lasting reader holds. A reader that has only just come is taken for a
   * brief one, or a steady stream of them would stop all work. If it stays, it counts at the next step.
   */
  #readUpTo(latest: number): number {
    const lasts = ({ sequence, sinceMs }: Reader): boolean =>
      sequence < latest || sinceMs <= this.#startMs;
    return newest(readersOf(this.#manager).filter(lasts));
  }

  get #hasReaders(): boolean {
    return readersOf(this.#manager).length > 0;
  }

  get #hasLaggingWatchers(): boolean {
    return readersOf(this.#manager).some(({ watcher }: Reader): boolean => watcher !== undefined);
  }

  /** Whether a watcher elsewhere has yet to follow one of our commits. Its thread may be blocked. */
  get #hasUnprovenWatchers(): boolean {
    return pinsOf(this.#manager).some(
      ({ watcher, sequence }: Reader) => watcher === 'other' && sequence <= this.#startSequence,
    );
  }

  async #outwaitReaders(): Promise<void> {
    const deadlineMs = this.#manager.host.now() + READER_PATIENCE_MS;
    for (;;) {
      this.#manager.requireOpen();
      const sequence = this.#readUpTo(this.#manager.latest().sequence);
      if (sequence <= this.#outwaitedSequence) return;
      if (this.#manager.host.now() >= deadlineMs) return void (this.#outwaitedSequence = sequence);
      await this.#task.pause(POLL_MS);
    }
  }

  async #inTurn<T>(work: () => T): Promise<T> {
    const task = this.#task;
    await task.pause();
    // An abort ends the wait at once, and leaves a turn in the queue that must then do nothing.
    const unlessAborted = (): T => (task.throwIfAborted(), work());
    return task.unlessAborted(this.#turns.inTurn(unlessAborted));
  }

  #step<T>(work: (step: CompactionStep) => T): T {
    const writer = this.#manager.requireWriter();
    const { sequence } = this.#manager.latest();
    const result = CompactionStep.run(this.#manager, writer, work);
    if (this.#manager.latest().sequence !== sequence) this.#turns.onCommit();
    return result;
  }

  #budget(writePages: number): Budget {
    return new Budget(Math.min(writePages, this.#stepPages), this.#stepPages * READS_PER_WRITE);
  }
}

interface StepContext extends RepackContext {
  readonly draft: PageDraft;
  readonly budget: Budget;
}

function repack(collection: OpenCollection, position: number, context: StepContext): number {
  return collection.algorithm.repack(collection.tree, position, context);
}

/** Writes the nodes that have the envelope of a value again, as nodes. */
function mend({ tree }: OpenCollection, position: number, context: StepContext): number {
  const { draft, sharedUpTo, budget } = context;
  const rules = { fromPage: Infinity, sharedUpTo, settledAfter: 0, mends: true };
  return moveTree(tree, position, draft, rules, budget);
}

function newest(readers: readonly Reader[]): number {
  return readers.reduce((most: number, { sequence }: Reader) => Math.max(most, sequence), 0);
}
