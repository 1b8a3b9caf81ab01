import { type Address, NO_BYTES, sameAddress } from '@treering/core';

/** A node or a large value. */
export interface Cached {
  readonly bytes: Uint8Array;
  readonly address: Address | undefined;
  used: boolean;
  /** Gives up its memory. */
  release(): Uint8Array;
}

/** What the objects around a cached record cost in V8, roughly. */
const OVERHEAD_BYTES = 512;
const SPARE_BYTES = 4 * 1024 * 1024;

/**
 * Checked records by their first page, bounded in bytes. A hit must match the whole address, so
 * nothing ever needs invalidating, not even when another process reuses the page.
 */
export class Cache {
  readonly limitBytes: number;
  /** Memory for one node of ordinary size. Frames are recycled, as allocating them is slow. */
  readonly frameBytes: number;
  usedBytes: number = 0;
  /** What the open transaction holds in unstored nodes. It counts against the limit too. */
  draftBytes: number = 0;
  hits: number = 0;
  misses: number = 0;
  /** Above zero while a user's comparator runs, as it may read in the middle of a descent. */
  suspensions: number = 0;
  readonly #records: Map<number, Cached> = new Map();
  #clockHand: Iterator<[number, Cached]> | undefined = undefined;
  readonly #spareFrames: Uint8Array[] = [];

  constructor(limitBytes: number, frameBytes: number) {
    this.limitBytes = limitBytes;
    this.frameBytes = frameBytes;
  }

  static weigh(record: Cached): number {
    return record.bytes.length + OVERHEAD_BYTES;
  }

  get(page: number, address: Address): Cached | undefined {
    const record = this.#records.get(page);
    if (record === undefined || !sameAddress(record.address, address)) {
      this.misses++;
      return undefined;
    }
    this.hits++;
    record.used = true;
    return record;
  }

  put(page: number, record: Cached): void {
    this.evict(page);
    this.#records.set(page, record);
    this.usedBytes += Cache.weigh(record);
  }

  evict(page: number): void {
    const record = this.#records.get(page);
    if (record === undefined) return;
    this.#records.delete(page);
    this.usedBytes -= Cache.weigh(record);
    // The call that is suspended may hold the record that a reused page has just displaced.
    if (this.suspensions === 0) this.recycle(record);
  }

  /** Evicts down to the limit by the clock rule: what was used since the last round gets another. */
  trim(): void {
    while (this.usedBytes + this.draftBytes > this.limitBytes) {
      if (this.usedBytes === 0 || this.suspensions > 0) return;
      const step = (this.#clockHand ??= this.#records.entries()).next();
      if (step.done) this.#clockHand = undefined;
      else if (step.value[1].used) step.value[1].used = false;
      else this.evict(step.value[0]);
    }
    // An iterator that stands still keeps every table that the map has since outgrown.
    if (this.usedBytes + this.draftBytes < this.limitBytes / 2) this.#clockHand = undefined;
  }

  clear(): void {
    for (const page of this.#records.keys()) this.evict(page);
    this.#spareFrames.length = 0;
    this.#clockHand = undefined;
  }

  /** Memory for a node. It may hold old bytes. */
  frame(sizeBytes: number): Uint8Array {
    if (sizeBytes > this.frameBytes) return new Uint8Array(sizeBytes);
    return this.#spareFrames.pop() ?? new Uint8Array(this.frameBytes);
  }

  recycle(record: Cached): void {
    const frame = record.release();
    const hasRoom = this.#spareFrames.length * this.frameBytes < SPARE_BYTES;
    if (frame.length === this.frameBytes && hasRoom) this.#spareFrames.push(frame);
  }
}

export class CachedValue implements Cached {
  bytes: Uint8Array;
  readonly address: Address;
  /** A value earns its place by being read again; most large ones are read once. */
  used: boolean = false;

  constructor(bytes: Uint8Array, address: Address) {
    this.bytes = bytes;
    this.address = address;
  }

  release(): Uint8Array {
    this.bytes = NO_BYTES;
    return NO_BYTES;
  }
}
