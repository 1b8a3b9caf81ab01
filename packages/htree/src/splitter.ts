import { type Draft, type Entry, entryBytes, type Node, Packer } from '@treering/core';
import type { BucketLimits } from './bucket-limits';
import { buildDirectory, LAST_DEPTH, type Run } from './directory';

/**
 * Lays entries out as the children of a directory. They must be in stored-key order and share the
 * hash bytes that lead to it. Splitting and merging are both this step, with different entries.
 */
export class Splitter {
  readonly #draft: Draft;
  readonly #limits: BucketLimits;
  readonly #entries: readonly Entry[];
  readonly #packer: Packer;
  readonly #frontier: number;

  /** `frontier` is the index of the newest entry, if keys are coming in ascending order. */
  constructor(draft: Draft, limits: BucketLimits, entries: readonly Entry[], frontier: number = 0) {
    this.#frontier = frontier;
    this.#draft = draft;
    this.#limits = limits;
    this.#entries = entries;
    this.#packer = new Packer(draft, entries, 0, true);
  }

  /** Whether these entries may be one bucket in a directory at `depth`. */
  fits(depth: number, from: number = 0, to: number = this.#entries.length): boolean {
    const sizeBytes = this.#packer.sizeBytes(from, to);
    return this.#limits.allows(to - from, sizeBytes, depth, this.#isOneSlot(depth, from, to));
  }

  bucket(from: number = 0, to: number = this.#entries.length): Node {
    return this.#packer.build(from, to);
  }

  /** The runs of a directory at `depth` that hold these entries. */
  runs(depth: number, from: number = 0, to: number = this.#entries.length): Run[] {
    const start = depth < 0 ? 0 : this.#entries[from].keyByte(depth);
    if (this.fits(depth, from, to)) return [{ start, child: this.bucket(from, to) }];
    if (this.#isOneSlot(depth, from, to)) return [{ start, child: this.#deepen(depth, from, to) }];
    const cut = Math.max(this.#evenCut(depth, from, to), this.#frontierCut(depth, from, to));
    return [...this.runs(depth, from, cut), ...this.runs(depth, cut, to)];
  }

  /** What stands in a slot whose entries are too many for a bucket. */
  #deepen(depth: number, from: number, to: number): Node {
    if (depth === LAST_DEPTH) return this.#collisionTree(from, to);
    const prefix = this.#entries[from].key(depth + 1);
    return buildDirectory(this.#draft, prefix, this.runs(depth + 1, from, to));
  }

  /** The hash has nothing more to tell these keys apart by, so their own bytes must. */
  #collisionTree(from: number, to: number): Node {
    let entries = this.#entries.slice(from, to);
    for (let level = 0; ; level++) {
      entries = new Packer(this.#draft, entries, level, true).pack('evenly');
      if (entries.length === 1 && entries[0].child !== undefined) return entries[0].child;
    }
  }

  /** Above the root there are no slots, so everything counts as one. */
  #isOneSlot(depth: number, from: number, to: number): boolean {
    return depth < 0 || this.#entries[from].keyByte(depth) === this.#entries[to - 1].keyByte(depth);
  }

  /** Where the frontier's slot starts. The slots before it will get no more, so they need no room. */
  #frontierCut(depth: number, from: number, to: number): number {
    let cut = this.#frontier < to ? this.#frontier : from;
    while (cut > from && this.#isOneSlot(depth, cut - 1, cut + 1)) cut--;
    return cut;
  }

  /** The boundary between slots that best shares the bytes among as few buckets as they need. */
  #evenCut(depth: number, from: number, to: number): number {
    const entries = this.#entries;
    const weigh = ({ keyLength, payloadLength }: Entry): number =>
      entryBytes(keyLength, payloadLength);
    const pages = Math.ceil(this.#packer.sizeBytes(from, to) / this.#limits.nodeBytes);
    const parts = Math.max(pages, 2);
    let total = 0;
    for (let index = from; index < to; index++) total += weigh(entries[index]);
    const wanted = (total * Math.floor(parts / 2)) / parts;

    let [best, bestMiss] = [from, Infinity];
    for (let cut = from + 1, before = 0; cut < to; cut++) {
      before += weigh(entries[cut - 1]);
      const miss = Math.abs(before - wanted);
      const isBoundary = entries[cut - 1].keyByte(depth) !== entries[cut].keyByte(depth);
      if (isBoundary && miss < bestMiss) [best, bestMiss] = [cut, miss];
    }
    return best;
  }
}
