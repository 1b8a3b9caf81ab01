import { type ByteSpan, ByteWriter, type KeyOrder, readUint32, spanOf } from '@treering/core';
import type { Block, ScratchFile } from '@treering/store';
import {
  compareItems,
  isParked,
  type ItemCursor,
  itemEnd,
  KEY_AT,
  MergeCursor,
  PARKED,
  RunBuffer,
  RunCursor,
  valueStart,
} from './runs';

export interface SortLimits {
  /** How much is sorted in memory at a time. */
  readonly runBytes: number;
  /** How many runs one merge reads, each through a block of memory. */
  readonly mostRuns: number;
}

const BLOCK_BYTES = 48 * 1024;
/** A longer value is not carried through the sort, where every run might hold one at once. */
const LONGEST_CARRIED_BYTES = 16 * 1024;
/** A run ends just short of a power of two, so that its buffer does not double for the last item. */
const DEFAULT_LIMITS: SortLimits = { runBytes: 2 ** 24 - BLOCK_BYTES, mostRuns: 512 };

/** Sorts more entries than fit in memory: sorted runs go to a scratch file, and are then merged. */
export class Sorter {
  /** After `next`, the entry. */
  readonly key: ByteWriter = new ByteWriter();
  value: ByteSpan = this.key;
  /** How many of the added entries `next` has gone through. */
  takenCount: number = 0;
  readonly scratch: ScratchFile;
  readonly #order: KeyOrder | undefined;
  readonly #mostRuns: number;
  readonly #buffer: RunBuffer;
  /** Oldest first, which is how the last value of a key is known. */
  readonly #runs: Block[][] = [];
  readonly #parked: Block[] = [];
  /** The item that was last written to a run or, once reading has begun, last read. */
  readonly #lastItem: ByteWriter = new ByteWriter();
  readonly #valueBuffer: ByteWriter = new ByteWriter();
  #sorted: ItemCursor | undefined = undefined;
  #hasItem: boolean = false;

  constructor(
    order: KeyOrder | undefined,
    scratch: ScratchFile,
    limits: SortLimits = DEFAULT_LIMITS,
  ) {
    this.#order = order;
    this.scratch = scratch;
    this.#mostRuns = limits.mostRuns;
    this.#buffer = new RunBuffer(order, limits.runBytes);
  }

  add(key: ByteSpan, value: ByteSpan): void {
    if (value.length <= LONGEST_CARRIED_BYTES) this.#buffer.add(key, value, value.length);
    else {
      const count = this.#parked.push(this.scratch.append(value.bytes.subarray(0, value.length)));
      this.#buffer.add(key, new ByteWriter().uint32(count - 1), PARKED);
    }
    if (this.#buffer.isFull) this.#spill(this.#buffer.takeSorted());
  }

  /** Steps to the next key. As with `set`, it is spelt as it first came and has its last value. */
  next(): boolean {
    const sorted = this.#sorted ?? this.#startReading();
    if (!this.#hasItem) return false;
    const { bytes, at } = sorted;
    this.key.reset().append(bytes, at + KEY_AT, valueStart(bytes, at));
    const keyItem = this.#lastItem.reset().append(bytes, at, valueStart(bytes, at)).bytes;
    let parked: Block | undefined;
    do {
      parked = this.#takeValue(sorted);
      this.takenCount++;
      this.#hasItem = sorted.next();
    } while (this.#hasItem && compareItems(this.#order, keyItem, 0, sorted.bytes, sorted.at) === 0);
    this.value = parked ? spanOf(this.scratch.read(parked, this.#valueBuffer)) : this.#valueBuffer;
    return true;
  }

  /** Copies the item's value to the buffer, or says where it waits. */
  #takeValue({ bytes, at }: ItemCursor): Block | undefined {
    if (isParked(bytes, at)) return this.#parked[readUint32(bytes, valueStart(bytes, at))];
    this.#valueBuffer.reset().append(bytes, valueStart(bytes, at), itemEnd(bytes, at));
    return undefined;
  }

  #startReading(): ItemCursor {
    const newest = this.#buffer.takeSorted();
    const sorted = this.#runs.length === 0 ? newest : this.#merge(this.#runs.splice(0), newest);
    this.#hasItem = sorted.next();
    return (this.#sorted = sorted);
  }

  /** Items that go on from where the last run ended join it, so sorted input makes a single run. */
  #spill(items: ItemCursor): void {
    const runs = this.#runs;
    const block = new ByteWriter();
    items.next();
    const goesOn =
      runs.length > 0 &&
      compareItems(this.#order, this.#lastItem.bytes, 0, items.bytes, items.at) <= 0;
    if (!goesOn) runs.push([]);
    for (let hasMore = true; hasMore;) {
      const lastAt = block.length;
      block.append(items.bytes, items.at, itemEnd(items.bytes, items.at));
      hasMore = items.next();
      if (hasMore && block.length < BLOCK_BYTES) continue;
      runs[runs.length - 1].push(this.scratch.append(block.view()));
      this.#lastItem.reset().append(block.bytes, lastAt, block.length);
      block.reset();
    }
    if (runs.length >= this.#mostRuns) this.#spill(this.#merge(runs.splice(0)));
  }

  #merge(runs: readonly Block[][], ...later: ItemCursor[]): ItemCursor {
    const cursors = runs.map((blocks: Block[]): ItemCursor => new RunCursor(this.scratch, blocks));
    return new MergeCursor(this.#order, [...cursors, ...later]);
  }
}
