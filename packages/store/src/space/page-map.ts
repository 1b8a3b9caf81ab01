import { corrupt, tooLarge } from '@treering/core';
import { type Extent, MAX_FILE_BYTES } from '../pages/geometry';

const WORD_PAGES = 32;

export interface PageChanges {
  readonly taken: readonly Extent[];
  readonly freed: readonly Extent[];
}

/**
 * The writer's free list: one bit for each page, set while the page is live or waiting. It also
 * knows what has changed since the last checkpoint, so that a commit writes only that.
 */
export class PageMap {
  readonly firstPage: number;
  /** Every page from here on is free. */
  endPage: number;
  takenCount: number = 0;
  /** Runs of taken pages: what it would cost to write the whole map down. */
  runCount: number = 0;
  #words: Int32Array = new Int32Array(16);
  readonly #wordsAtCheckpoint: Map<number, number> = new Map();

  constructor(firstPage: number) {
    this.firstPage = firstPage;
    this.endPage = firstPage;
  }

  /** Free pages below the end. */
  get freeCount(): number {
    return this.endPage - this.firstPage - this.takenCount;
  }

  get wordCount(): number {
    return Math.ceil(this.endPage / WORD_PAGES);
  }

  isTaken(page: number): boolean {
    return page < this.endPage && ((this.#words[wordOf(page)] >>> (page & 31)) & 1) === 1;
  }

  take(page: number): void {
    if (!(page >= this.firstPage) || this.isTaken(page)) {
      throw corrupt(`the free list gives out page ${page}, which is not free`);
    }
    if (wordOf(page) >= this.#words.length) {
      const words = new Int32Array(wordOf(page) * 2);
      words.set(this.#words);
      this.#words = words;
    }
    this.endPage = Math.max(this.endPage, page + 1);
    this.#flip(page, 1);
  }

  free(page: number): void {
    if (!Number.isInteger(page) || !this.isTaken(page)) {
      throw corrupt(`page ${page} is freed, but the free list holds it already`);
    }
    this.#flip(page, -1);
    while (this.endPage > this.firstPage && !this.isTaken(this.endPage - 1)) this.endPage--;
  }

  freeExtent({ page, count }: Extent): void {
    for (let index = 0; index < count; index++) this.free(page + index);
  }

  /**
   * The first page of `length` free ones that lie in one word, or -1. Looks at `wordLimit` words
   * at most, going round from `fromPage`.
   */
  findFree(fromPage: number, length: number, wordLimit: number): number {
    const { wordCount } = this;
    const start = fromPage < this.endPage ? fromPage : 0;
    let word = wordOf(start);
    for (let seen = 0; seen <= Math.min(wordCount, wordLimit); seen++) {
      let starts = ~this.#words[word] & this.#dataBits(word);
      if (seen === 0) starts &= -1 << (start & 31);
      // Each round keeps the bits that begin a run of up to twice the length.
      for (let run = 1; run < length && starts !== 0; run *= 2) {
        starts &= starts >>> Math.min(run, length - run);
      }
      if (starts !== 0) return word * WORD_PAGES + lowestBit(starts);
      word = word + 1 === wordCount ? 0 : word + 1;
    }
    return -1;
  }

  /** The whole map, as changes to one in which every page is free. */
  whole(): PageChanges {
    const taken = new ExtentList();
    for (let word = 0; word < this.wordCount; word++) taken.addBits(word, this.#words[word]);
    return { taken: taken.extents, freed: [] };
  }

  sinceCheckpoint(): PageChanges {
    const [taken, freed] = [new ExtentList(), new ExtentList()];
    for (const word of Float64Array.from(this.#wordsAtCheckpoint.keys()).sort()) {
      const before = this.#wordsAtCheckpoint.get(word) ?? 0;
      taken.addBits(word, this.#words[word] & ~before);
      freed.addBits(word, before & ~this.#words[word]);
    }
    return { taken: taken.extents, freed: freed.extents };
  }

  checkpoint(): void {
    this.#wordsAtCheckpoint.clear();
  }

  /** Pages from `limitPage` on are passed over, so that stored changes cannot ask for endless work. */
  apply({ taken, freed }: PageChanges, limitPage: number): void {
    for (const { page, count } of taken) {
      for (let at = page; at < Math.min(page + count, limitPage); at++) this.take(at);
    }
    for (const { page, count } of freed) {
      for (let at = page; at < Math.min(page + count, limitPage); at++) this.free(at);
    }
  }

  #flip(page: number, change: 1 | -1): void {
    const word = wordOf(page);
    if (!this.#wordsAtCheckpoint.has(word)) this.#wordsAtCheckpoint.set(word, this.#words[word]);
    this.#words[word] ^= 1 << (page & 31);
    this.takenCount += change;
    this.runCount += change * (1 - Number(this.isTaken(page - 1)) - Number(this.isTaken(page + 1)));
  }

  /** The bits of a word that stand for pages between the headers and the end. */
  #dataBits(word: number): number {
    const below = this.firstPage - word * WORD_PAGES;
    const within = this.endPage - word * WORD_PAGES;
    return (below > 0 ? -1 << below : -1) & (within < WORD_PAGES ? ~(-1 << within) : -1);
  }
}

function wordOf(page: number): number {
  return Math.floor(page / WORD_PAGES);
}

function lowestBit(bits: number): number {
  return 31 - Math.clz32(bits & -bits);
}

/** Collects ascending pages as extents. */
class ExtentList {
  readonly extents: { page: number; count: number }[] = [];

  addBits(word: number, bits: number): void {
    while (bits !== 0) {
      const first = lowestBit(bits);
      const gaps = ~bits & (-1 << first);
      const end = gaps === 0 ? WORD_PAGES : lowestBit(gaps);
      const page = word * WORD_PAGES + first;
      const last = this.extents.at(-1);
      if (last !== undefined && last.page + last.count === page) last.count += end - first;
      else this.extents.push({ page, count: end - first });
      bits = end === WORD_PAGES ? 0 : bits & (-1 << end);
    }
  }
}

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
