import { type ByteSpan, ByteWriter, type KeyOrder } from '@treering/core';
import { compareItems, type ItemCursor, KEY_HEAD_BYTES, keyHead } from './item';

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
