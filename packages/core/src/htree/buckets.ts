// A bucket is a leaf. This file says when one is full, and how entries are shared among buckets.

import type { Draft } from '../node/draft';
import { entryBytes, MAX_NODE_BYTES, PREFIX_AT } from '../node/layout';
import type { Node } from '../node/node';
import { type Entry, Packer, packRoot, UNDERFULL } from '../node/pack';
import { buildDirectory, LAST_DEPTH, type Run } from './directory';

/**
 * A bucket of one slot could split only under a directory of its own, and the three would take a
 * page each. It is cheaper, in space and in reads, to let it fill a second page first.
 */
const ONE_SLOT_PAGES = 2;

/**
 * When a bucket is full. `depth` is that of the directory above it, and `isOneSlot` says that all
 * its keys fall in the same slot there.
 */
export class BucketLimits {
  readonly nodeBytes: number;
  readonly entries: number;

  /** A `bucketEntries` of zero leaves only the limit in bytes. */
  constructor(nodeBytes: number, bucketEntries: number) {
    this.nodeBytes = nodeBytes;
    this.entries = bucketEntries === 0 ? Infinity : bucketEntries;
  }

  mostBytes(depth: number, isOneSlot: boolean): number {
    // Equal hashes go on as a B-tree, whose leaves are of one page.
    if (!isOneSlot || depth < 0 || depth === LAST_DEPTH) return this.nodeBytes;
    return Math.min(this.nodeBytes * ONE_SLOT_PAGES, MAX_NODE_BYTES);
  }

  mostEntries(depth: number, isOneSlot: boolean): number {
    return isOneSlot && depth === LAST_DEPTH ? Infinity : this.entries;
  }

  /** A single entry is a bucket whatever its size. */
  allows(count: number, sizeBytes: number, depth: number, isOneSlot: boolean): boolean {
    return (
      count === 1 ||
      (count <= this.mostEntries(depth, isOneSlot) && sizeBytes <= this.mostBytes(depth, isOneSlot))
    );
  }

  isUnderfull({ count, sizeBytes }: Node): boolean {
    if (count === 1) return true;
    return count <= this.entries * UNDERFULL && sizeBytes < this.nodeBytes * UNDERFULL;
  }
}

/**
 * Lays entries out as the children of a directory. They must be in stored-key order and share the
 * hash bytes that lead to it. A split, a merge, a bulk load and a compaction are all this one step.
 */
export class BucketPacker {
  readonly #draft: Draft;
  readonly #limits: BucketLimits;
  readonly #entries: Entry[] = [];
  /** The size of the entries before each index, if they shared no prefix. */
  readonly #bytesBefore: number[] = [0];
  readonly #frontier: number;

  /**
   * No new keys are expected before the entry at `frontier`, so buckets there are filled. From it
   * on, they share the entries evenly. It is 0 for keys at random, and `Infinity` to fill them all.
   */
  constructor(draft: Draft, limits: BucketLimits, entries: readonly Entry[], frontier: number = 0) {
    this.#draft = draft;
    this.#limits = limits;
    this.#frontier = frontier;
    for (const entry of entries) this.add(entry);
  }

  get entries(): readonly Entry[] {
    return this.#entries;
  }

  add(entry: Entry): void {
    const before = this.#bytesBefore[this.#entries.length];
    this.#bytesBefore.push(before + entryBytes(entry.keyLength, entry.payloadLength));
    this.#entries.push(entry);
  }

  /** Whether these entries may be one bucket in a directory at `depth`. */
  fits(depth: number, from: number = 0, to: number = this.#entries.length): boolean {
    const sizeBytes = this.#sizeBytes(from, to);
    return this.#limits.allows(to - from, sizeBytes, depth, this.#isOneSlot(depth, from, to));
  }

  bucket(from: number = 0, to: number = this.#entries.length): Node {
    return new Packer(this.#draft, this.#entries, 0, true).build(from, to);
  }

  /** Where each child of a directory at `depth` ends. The keys of one slot stay together. */
  cuts(depth: number, from: number = 0, to: number = this.#entries.length): number[] {
    if (this.#isOneSlot(depth, from, to) || this.fits(depth, from, to)) return [to];
    const cut =
      this.#frontier >= to
        ? this.#fullestCut(depth, from, to)
        : Math.max(this.#evenCut(depth, from, to), this.#slotStart(depth, from, this.#frontier));
    return [...this.cuts(depth, from, cut), ...this.cuts(depth, cut, to)];
  }

  /** Makes those children. */
  runs(depth: number, from: number = 0, to: number = this.#entries.length): Run[] {
    return this.cuts(depth, from, to).map((end: number, index: number, cuts: number[]): Run => {
      const first = index === 0 ? from : cuts[index - 1];
      const isBucket = this.fits(depth, first, end);
      return {
        start: depth < 0 ? 0 : this.#entries[first].keyByte(depth),
        child: isBucket ? this.bucket(first, end) : this.#deepen(depth, first, end),
      };
    });
  }

  /** What stands in a slot whose entries are too many for a bucket. */
  #deepen(depth: number, from: number, to: number): Node {
    if (depth < LAST_DEPTH) {
      const prefix = this.#entries[from].key(depth + 1);
      return buildDirectory(this.#draft, prefix, this.runs(depth + 1, from, to));
    }
    // The hash has nothing more to tell these keys apart by, so a B-tree of their own bytes must.
    return packRoot(this.#draft, this.#entries.slice(from, to), 0, true);
  }

  /** In constant time. It is over by two bytes for each key whose marker the prefix shortens. */
  #sizeBytes(from: number, to: number): number {
    const shared = this.#entries[from].sharedLength(this.#entries[to - 1]);
    return PREFIX_AT + this.#bytesBefore[to] - this.#bytesBefore[from] - (to - from - 1) * shared;
  }

  /** Above the root there are no slots, so everything counts as one. */
  #isOneSlot(depth: number, from: number, to: number): boolean {
    return depth < 0 || this.#entries[from].keyByte(depth) === this.#entries[to - 1].keyByte(depth);
  }

  /** Where the slot of the entry at `index` starts, looking no further back than `from`. */
  #slotStart(depth: number, from: number, index: number): number {
    while (index > from && this.#isOneSlot(depth, index - 1, index + 1)) index--;
    return index;
  }

  /** The end of as many whole slots as fit in a bucket, and of one at least. */
  #fullestCut(depth: number, from: number, to: number): number {
    let low = from + 1;
    while (this.#isOneSlot(depth, from, low + 1)) low++;
    // Most often only the newest entry is too much, so the far end is tried first.
    for (let high = to - 1, cut = high; low < high; cut = (low + high + 1) >> 1) {
      if (this.fits(depth, from, cut)) low = cut;
      else high = cut - 1;
    }
    return this.#slotStart(depth, from, low);
  }

  /** The boundary between slots that best shares the bytes among as few buckets as they need. */
  #evenCut(depth: number, from: number, to: number): number {
    const before = this.#bytesBefore;
    const parts = Math.max(Math.ceil(this.#sizeBytes(from, to) / this.#limits.nodeBytes), 2);
    const wanted = before[from] + ((before[to] - before[from]) * Math.floor(parts / 2)) / parts;
    let [best, bestMiss] = [from, Infinity];
    for (let cut = from + 1; cut < to; cut++) {
      const miss = Math.abs(before[cut] - wanted);
      if (miss >= bestMiss || this.#isOneSlot(depth, cut - 1, cut + 1)) continue;
      [best, bestMiss] = [cut, miss];
    }
    return best;
  }
}
