import { ByteWriter, type KeyOrder, NO_BYTES } from '@treering/core';
import { compareItems, type ItemCursor, itemEnd } from './item';
import type { Block, ScratchFile } from './scratch-file';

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
