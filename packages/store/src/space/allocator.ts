import { tooLarge } from '@treering/core';
import { MAX_FILE_BYTES } from '../records/geometry';
import type { PageMap } from './page-map';

/** A run of this many pages is as good as any longer one. */
const LONG_RUN = 16;
/** Holes shorter than this are used only when too much of the file is free. */
const SHORT_RUN = 4;
/** The share of the file that may lie free while the file grows for the sake of adjacent writes. */
const SLACK = 1 / 4;
/** Bounds one search, so that its cost does not grow with the file. */
const SEARCH_WORDS = 2048;

/**
 * Chooses free pages. Adjacent pages go to the device in one write, so it looks for runs, and sweeps
 * round the file so that holes have the longest time to join before it comes back to them.
 */
export class Allocator {
  /** For compaction: take the lowest free pages, whatever it costs in scattered writes. */
  lowestFirst: boolean = false;
  readonly #pages: PageMap;
  readonly #pageBytes: number;
  #sweepPage: number = 0;
  #nextPage: number = -1;
  #runLength: number = 1;
  #isGrowing: boolean = false;

  constructor(pages: PageMap, pageBytes: number) {
    this.#pages = pages;
    this.#pageBytes = pageBytes;
  }

  /** Announces that about this many pages will be taken together. */
  plan(pageCount: number): void {
    this.#runLength = this.lowestFirst ? 1 : Math.min(Math.max(pageCount, 1), LONG_RUN);
    this.#nextPage = -1;
    this.#isGrowing = false;
    if (this.lowestFirst) this.#sweepPage = 0;
  }

  take(pageCount: number): number[] {
    const taken: number[] = [];
    while (taken.length < pageCount) {
      const page = this.#choose();
      const endBytes = (page + 1) * this.#pageBytes;
      if (endBytes >= MAX_FILE_BYTES) throw tooLarge('the file', endBytes, MAX_FILE_BYTES);
      this.#pages.take(page);
      this.#nextPage = page + 1;
      if (!this.#isGrowing) this.#sweepPage = page + 1;
      taken.push(page);
    }
    return taken;
  }

  #choose(): number {
    const pages = this.#pages;
    const next = this.#nextPage;
    if (this.#isGrowing) return pages.endPage;
    if (next >= 0 && next < pages.endPage && !pages.isTaken(next)) return next;

    const isRoomy = this.lowestFirst || pages.freeCount > pages.endPage * SLACK;
    while (pages.freeCount > 0) {
      const isLastResort = this.#runLength === 1 && isRoomy;
      const words = isLastResort ? Infinity : SEARCH_WORDS;
      const found = pages.findFree(this.#sweepPage, this.#runLength, words);
      if (found >= 0) return found;
      if (pages.wordCount > SEARCH_WORDS) {
        this.#sweepPage = (this.#sweepPage + SEARCH_WORDS * 32) % pages.endPage;
      }
      if (this.#runLength <= SHORT_RUN && !isRoomy) break;
      this.#runLength = Math.ceil(this.#runLength / 2);
    }
    this.#isGrowing = true;
    return pages.endPage;
  }
}
