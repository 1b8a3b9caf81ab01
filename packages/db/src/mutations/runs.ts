// An entry while it is being sorted, the same in memory and in the scratch file:
//
//   │ key length 2 │ value length 2 │ key │ value │
//
// A long value waits in a block of its own. Its length here is `PARKED`, its bytes the block's number.

import {
  type ByteSpan,
  ByteWriter,
  type KeyOrder,
  NO_BYTES,
  readUint16,
  readUint32,
} from '@treering/core';
import type { Block, ScratchFile } from '@treering/store';

export const KEY_AT = 4;
export const PARKED = 0xffff;
const PARKED_BYTES = 4;
/** How many bytes of a key `keyHead` gives. */
export const KEY_HEAD_BYTES = 4;

function keyLength(bytes: Uint8Array, at: number): number {
  return readUint16(bytes, at);
}

export function valueStart(bytes: Uint8Array, at: number): number {
  return at + KEY_AT + keyLength(bytes, at);
}

export function isParked(bytes: Uint8Array, at: number): boolean {
  return readUint16(bytes, at + 2) === PARKED;
}

export function itemEnd(bytes: Uint8Array, at: number): number {
  return valueStart(bytes, at) + (isParked(bytes, at) ? PARKED_BYTES : readUint16(bytes, at + 2));
}

/** The key's bytes from `depth` as a number, padded with zeros. */
export function keyHead(bytes: Uint8Array, at: number, depth: number): number {
  const start = at + KEY_AT + depth;
  const end = valueStart(bytes, at);
  if (end - start >= KEY_HEAD_BYTES) return readUint32(bytes, start);
  let head = 0;
  for (let next = start; next < start + KEY_HEAD_BYTES; next++) {
    head = head * 256 + (next < end ? bytes[next] : 0);
  }
  return head;
}

export function compareItems(
  order: KeyOrder | undefined,
  a: Uint8Array,
  aAt: number,
  b: Uint8Array,
  bAt: number,
): number {
  const aLength = keyLength(a, aAt);
  const bLength = keyLength(b, bAt);
  const aStart = aAt + KEY_AT;
  const bStart = bAt + KEY_AT;
  if (order !== undefined) {
    return order(a.subarray(aStart, aStart + aLength), b.subarray(bStart, bStart + bLength));
  }
  for (let at = 0, shared = Math.min(aLength, bLength); at < shared; at++) {
    const difference = a[aStart + at] - b[bStart + at];
    if (difference !== 0) return difference;
  }
  return aLength - bLength;
}

/** Steps through items in order. The current one is at `at` in `bytes`, until the next step. */
export interface ItemCursor {
  readonly bytes: Uint8Array;
  readonly at: number;
  next(): boolean;
}

/** A key's head takes 32 bits of a double's 53, which leaves 21 to say which item it is. */
const MOST_ITEMS = 2 ** 21;
/** Keys that agree this far are told apart by whole comparisons. */
const DEEPEST_HEAD_BYTES = 64;
/** For fewer items, whole comparisons are quicker than another round of heads. */
const FEWEST_FOR_HEADS = 8;

/** Items in one buffer, so that millions of them cost the garbage collector nothing. */
export class RunBuffer {
  readonly #order: KeyOrder | undefined;
  readonly #limitBytes: number;
  readonly #items: ByteWriter = new ByteWriter();
  #starts: Uint32Array = new Uint32Array(64);
  #count: number = 0;
  #isSorted: boolean = true;

  constructor(order: KeyOrder | undefined, limitBytes: number) {
    this.#order = order;
    this.#limitBytes = limitBytes;
  }

  get isFull(): boolean {
    return this.#items.length >= this.#limitBytes || this.#count === MOST_ITEMS;
  }

  add(key: ByteSpan, value: ByteSpan, storedLength: number): void {
    const items = this.#items;
    const start = items.length;
    items.uint16(key.length).uint16(storedLength);
    items.append(key.bytes, 0, key.length).append(value.bytes, 0, value.length);
    if (this.#count === this.#starts.length) {
      const starts = new Uint32Array(this.#count * 2);
      starts.set(this.#starts);
      this.#starts = starts;
    }
    this.#isSorted &&= this.#count === 0 || this.#compare(this.#starts[this.#count - 1], start) < 0;
    this.#starts[this.#count++] = start;
  }

  /** The items by key and, within a key, as they came. The buffer starts over at the next `add`. */
  takeSorted(): ItemCursor {
    const starts = this.#starts.subarray(0, this.#count);
    if (!this.#isSorted) this.#sort(starts, 0, new Float64Array(starts.length));
    this.#items.length = this.#count = 0;
    this.#isSorted = true;
    let index = 0;
    const cursor = {
      bytes: this.#items.bytes,
      at: 0,
      next(): boolean {
        if (index === starts.length) return false;
        cursor.at = starts[index++];
        return true;
      },
    };
    return cursor;
  }

  /**
   * Sorts items whose keys agree before `depth`. The next four bytes of each become a number, which
   * the runtime sorts natively, with no call back for each pair. Ties go another round.
   */
  #sort(starts: Uint32Array, depth: number, ranks: Float64Array): void {
    const { length } = starts;
    if (this.#order !== undefined || length < FEWEST_FOR_HEADS || depth >= DEEPEST_HEAD_BYTES) {
      starts.set(Array.from(starts).sort((a: number, b: number): number => this.#compare(a, b)));
      return;
    }
    const { bytes } = this.#items;
    for (let index = 0; index < length; index++) {
      ranks[index] = keyHead(bytes, starts[index], depth) * MOST_ITEMS + index;
    }
    ranks.sort();
    const unsorted = starts.slice();
    for (let index = 0; index < length; index++) {
      const head = Math.floor(ranks[index] / MOST_ITEMS);
      starts[index] = unsorted[ranks[index] - head * MOST_ITEMS];
      ranks[index] = head;
    }
    for (let from = 0, to = 1; from < length; from = to++) {
      while (to < length && ranks[to] === ranks[from]) to++;
      if (to - from === 1) continue;
      this.#sort(starts.subarray(from, to), depth + KEY_HEAD_BYTES, ranks.subarray(from, to));
    }
  }

  #compare(a: number, b: number): number {
    const { bytes } = this.#items;
    return compareItems(this.#order, bytes, a, bytes, b) || a - b;
  }
}

/** Reads a sorted run back from the scratch file, holding one block at a time. */
export class RunCursor implements ItemCursor {
  bytes: Uint8Array = NO_BYTES;
  at: number = 0;
  readonly #scratch: ScratchFile;
  readonly #blocks: readonly Block[];
  readonly #buffer: ByteWriter = new ByteWriter();
  #blocksRead: number = 0;

  constructor(scratch: ScratchFile, blocks: readonly Block[]) {
    this.#scratch = scratch;
    this.#blocks = blocks;
  }

  next(): boolean {
    if (this.at < this.bytes.length) this.at = itemEnd(this.bytes, this.at);
    if (this.at < this.bytes.length) return true;
    if (this.#blocksRead === this.#blocks.length) return false;
    this.bytes = this.#scratch.read(this.#blocks[this.#blocksRead++], this.#buffer);
    this.at = 0;
    return true;
  }
}

/** Merges sorted runs through a heap. Of equal keys, that of the earlier run comes first. */
export class MergeCursor implements ItemCursor {
  bytes: Uint8Array = NO_BYTES;
  at: number = 0;
  readonly #order: KeyOrder | undefined;
  readonly #runs: readonly ItemCursor[];
  /** The numbers of the runs that have items left, the one with the lowest key on top. */
  readonly #heap: number[];
  #hasStarted: boolean = false;

  constructor(order: KeyOrder | undefined, runs: readonly ItemCursor[]) {
    this.#order = order;
    this.#runs = runs;
    this.#heap = [...runs.keys()].filter((run: number): boolean => runs[run].next());
    this.#heap.sort((a: number, b: number): number => this.#compare(a, b));
  }

  next(): boolean {
    const heap = this.#heap;
    if (this.#hasStarted && heap.length > 0) {
      if (!this.#runs[heap[0]].next()) {
        heap[0] = heap[heap.length - 1];
        heap.pop();
      }
      this.#sinkTop();
    }
    this.#hasStarted = true;
    if (heap.length === 0) return false;
    ({ bytes: this.bytes, at: this.at } = this.#runs[heap[0]]);
    return true;
  }

  #sinkTop(): void {
    const heap = this.#heap;
    for (let parent = 0, child = 1; child < heap.length; parent = child, child = child * 2 + 1) {
      if (child + 1 < heap.length && this.#compare(heap[child + 1], heap[child]) < 0) child++;
      const sinking = heap[parent];
      if (this.#compare(sinking, heap[child]) < 0) return;
      heap[parent] = heap[child];
      heap[child] = sinking;
    }
  }

  #compare(a: number, b: number): number {
    const first = this.#runs[a];
    const second = this.#runs[b];
    return compareItems(this.#order, first.bytes, first.at, second.bytes, second.at) || a - b;
  }
}
