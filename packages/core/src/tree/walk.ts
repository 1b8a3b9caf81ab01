import { type ByteSpan, ByteWriter } from '../bytes/byte-writer';
import { TreeCursor } from './cursor';
import type { Tree } from './tree';

export interface Bound {
  readonly key: ByteSpan;
  readonly inclusive: boolean;
}

/** A range of encoded keys. A key must satisfy every bound. */
export interface KeyRange {
  readonly lower: readonly Bound[];
  readonly upper: readonly Bound[];
  readonly reverse: boolean;
  /** Entries to skip, counted in the order of iteration. */
  readonly offset: number;
  readonly limit: number;
}

export const WHOLE_RANGE: KeyRange = {
  lower: [],
  upper: [],
  reverse: false,
  offset: 0,
  limit: Infinity,
};

/** The positions that `range` covers: from the first up to, but without, the second. */
export function positionsOf(cursor: TreeCursor, range: KeyRange): [number, number] {
  let from = 0;
  let to = cursor.tree.size;
  for (const { key, inclusive } of range.upper) to = Math.min(to, cursor.rank(key, inclusive));
  for (const { key, inclusive } of range.lower) from = Math.max(from, cursor.rank(key, !inclusive));
  const count = Math.max(Math.min(to - from - range.offset, range.limit), 0);
  const start = range.reverse ? to - range.offset - count : from + range.offset;
  return [start, start + count];
}

/** Steps through a range. If the tree is edited meanwhile, it goes on from the last key it gave. */
export class RangeWalk {
  readonly #range: KeyRange;
  /** Kept only where the tree can change, as it costs a copy at each step. */
  readonly #lastKey: ByteWriter | undefined;
  #cursor: TreeCursor | undefined = undefined;
  #version: number = 0;
  #from: number = 0;
  #to: number = 0;
  #taken: number = 0;

  constructor(range: KeyRange, treeMayChange: boolean) {
    this.#range = range;
    this.#lastKey = treeMayChange ? new ByteWriter() : undefined;
  }

  /** At most how many more entries there are, if the tree stays as it is. */
  get remaining(): number {
    return this.#to - this.#from;
  }

  /** A cursor on the next entry of `tree`, or nothing at the end. */
  next(tree: Tree): TreeCursor | undefined {
    let cursor = this.#cursor;
    if (cursor?.tree !== tree || this.#version !== tree.version) cursor = this.#locate(tree);
    if (this.#from >= this.#to) return undefined;
    const { reverse } = this.#range;
    // The move may fail on a read, so the step is counted after it.
    cursor.moveTo(reverse ? this.#to - 1 : this.#from);
    if (reverse) this.#to--;
    else this.#from++;
    this.#taken++;
    if (this.#lastKey !== undefined) cursor.leaf.keyInto(cursor.index, this.#lastKey);
    return cursor;
  }

  #locate(tree: Tree): TreeCursor {
    const cursor = new TreeCursor(tree);
    [this.#from, this.#to] = positionsOf(cursor, this.#rest());
    this.#version = tree.version;
    return (this.#cursor = cursor);
  }

  #rest(): KeyRange {
    const range = this.#range;
    if (this.#taken === 0 || this.#lastKey === undefined) return range;
    const past = [{ key: this.#lastKey, inclusive: false }];
    const rest = { ...range, offset: 0, limit: range.limit - this.#taken };
    return range.reverse ? { ...rest, upper: past } : { ...rest, lower: past };
  }
}
