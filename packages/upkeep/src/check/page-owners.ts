import { firstDataPage, type Header, type PageMap, type Waiting } from '@treering/store/records';
import type { Findings, Place } from './findings';

const LIVE = 1;
const WAITING = 2;
/** Reached from a kept or tagged revision, and not from the latest. */
const PAST = 4;

/** Audits that every page is exactly one of live, waiting and free. */
export class PageOwners {
  /** The stored free list, if it could be read. */
  taken: PageMap | undefined = undefined;
  /** Set once something could not be read: the pages that it owns would pass for leaked. */
  hasGaps: boolean = false;
  readonly #findings: Findings;
  readonly #firstPage: number;
  readonly #endPage: number;
  readonly #owners: PageColumn = new PageColumn(Uint8Array);
  /** Lifetimes matter only to kept and tagged revisions, so they are noted only if there are any. */
  readonly #notesLifetimes: boolean;
  readonly #births: PageColumn = new PageColumn(Float64Array);
  readonly #deaths: PageColumn = new PageColumn(Float64Array);

  constructor(findings: Findings, header: Header) {
    this.#findings = findings;
    this.#firstPage = firstDataPage(header.pageBytes);
    this.#endPage = header.endPage;
    this.#notesLifetimes = header.history !== undefined;
  }

  /** Whether a record that was read already lies on this page. */
  isReached(page: number): boolean {
    return (this.#owners.get(page) & (LIVE | PAST)) !== 0;
  }

  /** Notes the pages of a sound record. Revisions must come newest first, after all waiting pages. */
  claim(place: Place, pages: readonly number[], birth: number): void {
    let isReported = false;
    for (const page of pages) {
      const { past } = place;
      const problem = past ? this.#whyNotHeld(page, birth, past.sequence) : this.#whyNotOwn(page);
      this.#owners.set(page, this.#owners.get(page) | (past ? PAST : LIVE));
      if (problem === undefined || isReported) continue;
      this.#findings.add('ownership', place, page, problem);
      isReported = true;
    }
  }

  claimWaiting(place: Place, { page: first, count, birth, death, isBookkeeping }: Waiting): void {
    for (let page = first; page < first + count; page++) {
      const problem = this.#whyNotOwn(page);
      // Stopping here means that no page is gone over twice, whatever the extents claim.
      if (problem !== undefined) {
        this.hasGaps = true;
        return this.#findings.add('ownership', place, page, problem);
      }
      this.#owners.set(page, WAITING);
      if (!this.#notesLifetimes || isBookkeeping) continue;
      this.#births.set(page, birth);
      this.#deaths.set(page, death);
    }
  }

  /** Comes last. However many pages have leaked, they make one problem. */
  reportLeaks(place: Place): void {
    if (this.taken === undefined || this.hasGaps) return;
    let [first, count] = [0, 0];
    for (let page = this.#firstPage; page < this.#endPage; page++) {
      if (this.taken.isTaken(page) && this.#owners.get(page) === 0 && count++ === 0) first = page;
    }
    if (count === 0) return;
    const which = count === 1 ? 'it is' : `it and ${count - 1} more after it are`;
    this.#findings.add('leak', place, first, `${which} neither in use, waiting nor free`);
  }

  #whyNotOwn(page: number): string | undefined {
    if (page < this.#firstPage || page >= this.#endPage) {
      return `it is outside the file's data, which ends at page ${this.#endPage}`;
    }
    if (this.taken?.isTaken(page) === false) return 'it is in use, but the free list holds it';
    const owner = this.#owners.get(page);
    if (owner === 0) return undefined;
    return owner === WAITING
      ? 'it is also waiting to be freed'
      : 'it is also part of a live record';
  }

  #whyNotHeld(page: number, birth: number, sequence: number): string | undefined {
    const owner = this.#owners.get(page);
    if (this.isReached(page)) return 'it is also part of another record';
    if (owner === 0) {
      // It may be live under a node that could not be read.
      const unowned = this.hasGaps ? undefined : 'it is needed, but is neither live nor waiting';
      return this.#whyNotOwn(page) ?? unowned;
    }
    if (this.#births.get(page) <= birth && sequence < this.#deaths.get(page)) return undefined;
    return 'it is waiting with a lifetime that does not cover this revision';
  }
}

const BLOCK_PAGES = 1024;

type Block = Uint8Array | Uint32Array | Float64Array;

/** A number for each page, 0 at first. Memory is taken in blocks, and only where one is set. */
export class PageColumn {
  readonly #blocks: Map<number, Block> = new Map();
  readonly #Block: new (length: number) => Block;

  constructor(blockType: new (length: number) => Block) {
    this.#Block = blockType;
  }

  get(page: number): number {
    return this.#blocks.get(Math.floor(page / BLOCK_PAGES))?.[page % BLOCK_PAGES] ?? 0;
  }

  set(page: number, value: number): void {
    const index = Math.floor(page / BLOCK_PAGES);
    const block = this.#blocks.get(index) ?? new this.#Block(BLOCK_PAGES);
    this.#blocks.set(index, block);
    block[page % BLOCK_PAGES] = value;
  }
}
