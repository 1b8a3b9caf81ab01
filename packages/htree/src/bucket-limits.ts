import { MAX_NODE_BYTES, type Node } from '@treering/core';
import { LAST_DEPTH } from './directory';

/**
 * A bucket of one slot could split only under a directory of its own, and the three would take a
 * page each. It is cheaper, in space and in reads, to let it fill a second page first.
 */
const ONE_SLOT_PAGES = 2;
/** A bucket under this share of its limits merges with a neighbour that has room for it. */
const UNDERFULL = 1 / 4;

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
