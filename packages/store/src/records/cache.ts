import { type Address, NO_BYTES, Node, sameAddress } from '@treering/core';
import { Frames } from './frames';

export type Cached = Node | CachedValue;

/** What the objects around a cached record cost in V8, roughly. */
const OVERHEAD_BYTES = 320;
/** So much unused memory is never worth emptying the cache for. */
const SPARE_BYTES = 16 * 1024 * 1024;

/**
 * Checked records by their first page, bounded in bytes. A hit must match the whole address, so
 * nothing ever needs invalidating, not even when another process reuses the page.
 */
export class Cache {
  readonly limitBytes: number;
  readonly frames: Frames;
  usedBytes: number = 0;
  /** What the open transaction holds in unstored nodes. It counts against the limit too. */
  draftBytes: number = 0;
  hits: number = 0;
  misses: number = 0;
  /** Above zero while a user's comparator runs, as it may read in the middle of a descent. */
  suspensions: number = 0;
  readonly #records: Map<number, Cached> = new Map();
  #clockHand: Iterator<[number, Cached]> | undefined = undefined;

  constructor(limitBytes: number, frameBytes: number) {
    this.limitBytes = limitBytes;
    this.frames = new Frames(frameBytes);
  }

  static weigh(record: Cached): number {
    return (record instanceof Node ? record.roomBytes : record.bytes.length) + OVERHEAD_BYTES;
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
    this.frames.dropSpare();
    this.#clockHand = undefined;
  }

  recycle(record: Cached): void {
    if (record instanceof Node) this.frames.recycle(record);
    else record.bytes = NO_BYTES;
  }

  /**
   * Called between transactions. Spare frames are scattered over all slabs, so after a large
   * rollback or deletion the only way to give their memory back is to start again.
   */
  shed(): void {
    if (this.frames.spareBytes > Math.max(this.usedBytes, SPARE_BYTES)) this.clear();
  }
}

export class CachedValue {
  bytes: Uint8Array;
  readonly address: Address;
  /** A value earns its place by being read again; most large ones are read once. */
  used: boolean = false;

  constructor(bytes: Uint8Array, address: Address) {
    this.bytes = bytes;
    this.address = address;
  }
}
