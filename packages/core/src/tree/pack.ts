import { spanOf } from '../bytes/byte-writer';
import { NO_BYTES } from '../bytes/bytes';
import { corrupt } from '../errors';
import { copyMemory } from '../bytes/memory';
import type { Draft } from './draft';
import { Entry } from './entry';
import { writeNodeHeader } from './in-place';
import { entryBytes, headOf, PREFIX_AT, writeMarker, writeSlot } from './layout';
import type { Node } from './node';

/** Evenly leaves room in every node; leftmost fills each in turn, as suits ascending keys. */
export type Fill = 'evenly' | 'leftmost';

/**
 * Lays sorted entries out as nodes of one level. A split, a merge, a borrow and a bulk load are all
 * this one step; they differ only in the entries that go in and the number of nodes that come out.
 */
export class Packer {
  readonly #draft: Draft;
  readonly #entries: readonly Entry[];
  readonly #level: number;
  /** Prefixes and shortened separators hold only for keys that sort by their bytes. */
  readonly #byteOrder: boolean;

  constructor(draft: Draft, entries: readonly Entry[], level: number, byteOrder: boolean) {
    this.#draft = draft;
    this.#entries = entries;
    this.#level = level;
    this.#byteOrder = byteOrder;
  }

  /** The new nodes, as entries for their parent. The first one's key is left empty. */
  pack(fill: Fill): Entry[] {
    let from = 0;
    return this.cuts(fill).map((to: number): Entry => {
      const separator = from === 0 ? NO_BYTES : this.separator(from);
      const node = this.build(from, to);
      from = to;
      return Entry.forChild(spanOf(separator), node, this.#draft.addressBytes);
    });
  }

  /** Where each node ends. */
  cuts(fill: Fill): number[] {
    const count = this.#entries.length;
    if (this.fits(0, count)) return [count];
    if (fill === 'evenly') {
      const middle = this.#middle();
      if (this.fits(0, middle) && this.fits(middle, count)) return [middle, count];
    }
    const cuts: number[] = [];
    for (let from = 0; from < count; cuts.push(from)) from = this.#farthestCut(from);
    return cuts;
  }

  /** Entries too few to split in two make one node whatever their size, which then spans pages. */
  fits(from: number, to: number): boolean {
    return to - from < 2 * this.#fewest || this.sizeBytes(from, to) <= this.#draft.nodeBytes;
  }

  sizeBytes(from: number, to: number): number {
    const prefixLength = this.#prefixLength(from, to);
    let size = PREFIX_AT + prefixLength;
    for (let index = from; index < to; index++) {
      const suffixLength = this.#suffixLength(index, from, prefixLength);
      size += entryBytes(suffixLength, this.#entries[index].payloadLength);
    }
    return size;
  }

  /** The shortest key above the entry before `cut` and not above the entry at it. */
  separator(cut: number): Uint8Array {
    const first = this.#entries[cut];
    if (this.#level > 0 || !this.#byteOrder) return first.key();
    return first.key(Math.min(first.keyLength, first.sharedLength(this.#entries[cut - 1]) + 1));
  }

  /** One node of the entries from `from` up to `to`. */
  build(from: number, to: number): Node {
    const prefixLength = this.#prefixLength(from, to);
    const node = this.#draft.allocate(this.sizeBytes(from, to));
    const { bytes } = node;
    this.#entries[to - 1].copyKey(0, prefixLength, bytes, node.prefixAt);
    writeNodeHeader(node, this.#level, this.#draft.sequence, to - from, prefixLength);

    for (let index = from, at = node.entriesAt; index < to; index++) {
      const entry = this.#entries[index];
      const suffixLength = this.#suffixLength(index, from, prefixLength);
      const suffixAt = writeMarker(bytes, at, suffixLength, entry.external);
      const payloadAt = suffixAt + suffixLength;
      const { payloadBytes, payloadWords, payloadStart, payloadLength } = entry;
      entry.copyKey(prefixLength, prefixLength + suffixLength, bytes, suffixAt);
      copyMemory(
        payloadBytes,
        payloadWords,
        payloadStart,
        payloadStart + payloadLength,
        node,
        payloadAt,
      );
      at = payloadAt + payloadLength;
      const head = headOf(bytes, suffixAt, payloadAt);
      writeSlot(bytes, node.slotAt(index - from), head, at - node.entriesAt);
    }

    node.total = node.isLeaf ? node.count : node.countBetween(0, node.count);
    if (!node.isLeaf) {
      node.children = this.#entries.slice(from, to).map(({ child }: Entry) => child);
    }
    return node;
  }

  /** A branch needs two children, or the tree would grow in height without dividing anything. */
  get #fewest(): number {
    return this.#level === 0 ? 1 : 2;
  }

  #prefixLength(from: number, to: number): number {
    const firstKeyed = this.#level === 0 ? from : from + 1;
    if (!this.#byteOrder || firstKeyed >= to) return 0;
    return this.#entries[firstKeyed].sharedLength(this.#entries[to - 1]);
  }

  /** A branch's first key moves up to its parent. */
  #suffixLength(index: number, from: number, prefixLength: number): number {
    if (this.#level > 0 && index === from) return 0;
    return suffixLengthAfter(prefixLength, this.#entries[index].keyLength);
  }

  /** The cut that leaves the same bytes on both sides. */
  #middle(): number {
    const count = this.#entries.length;
    const prefixLength = this.#prefixLength(0, count);
    const weigh = (index: number): number =>
      entryBytes(this.#suffixLength(index, 0, prefixLength), this.#entries[index].payloadLength);
    let [left, right, balance] = [0, count, 0];
    while (left < right) balance += balance <= 0 ? weigh(left++) : -weigh(--right);
    return Math.min(Math.max(left, this.#fewest), count - this.#fewest);
  }

  /** The end of the fullest node that starts at `from` and leaves enough for another. */
  #farthestCut(from: number): number {
    const count = this.#entries.length;
    if (this.fits(from, count)) return count;
    let low = from + this.#fewest;
    let high = count - this.#fewest;
    // Most often only the newest entry is too much, so the far end is tried first.
    for (let cut = high; low < high; cut = (low + high + 1) >> 1) {
      if (this.fits(from, cut)) low = cut;
      else high = cut - 1;
    }
    return low;
  }
}

/** A negative length would lead a copy out of its node, and into the memory of another. */
export function suffixLengthAfter(prefixLength: number, keyLength: number): number {
  if (keyLength < prefixLength) throw corrupt('the keys of a node are out of order');
  return keyLength - prefixLength;
}
