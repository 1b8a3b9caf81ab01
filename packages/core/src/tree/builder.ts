import { type ByteSpan, ByteWriter, spanOf } from '../bytes/byte-writer';
import type { Draft } from './draft';
import { entriesOf, Entry, type Payload } from './entry';
import { entryBytes, PREFIX_AT } from './layout';
import type { Node } from './node';
import { type Fill, Packer } from './pack';
import { peekChild } from './tree';

/** A draft that can store nodes as they are finished, so that a tree may be larger than memory. */
export interface BulkDraft extends Draft {
  /** Stores a subtree that will not change again. Its root may keep only its address and total. */
  storeNow(node: Node): void;
}

/** Makes a tree of entries that come in strictly ascending order. */
export interface Builder {
  /** Copies what it is given. */
  add(key: ByteSpan, payload: Payload): void;
  /** The root, stored and readable, or nothing if no entry came. */
  finish(): Node | undefined;
}

/** Takes a node out of its tree, and returns a copy that the caller may keep. */
export type NodeOpener = (node: Node, level: number) => Node;

/** A leaf under this share of its capacity is joined with a neighbour. */
const UNDERFULL = 1 / 4;
/** A level's entries are laid out once they would fill about this many branches. */
const BRANCHES_HELD = 3;

/** An entry with buffers of its own, which go round so that adding allocates nothing. */
export class CopiedEntry extends Entry {
  readonly #key: ByteWriter = new ByteWriter();
  readonly #payload: ByteWriter = new ByteWriter();

  copy(key: ByteSpan, { bytes, length, external }: Payload): this {
    this.setKey(this.#key.reset().append(key.bytes, 0, key.length));
    this.payloadBytes = this.#payload.reset().append(bytes, 0, length).bytes;
    this.payloadLength = length;
    this.external = external;
    return this;
  }
}

/**
 * Builds a B-tree from the leaves up, filling each node in turn. It holds only the right edge: for
 * each level, the entries that are not in a node yet. Whole subtrees may come between the entries.
 */
export class TreeBuilder implements Builder {
  readonly #draft: BulkDraft;
  readonly #byteOrder: boolean;
  readonly #open: NodeOpener | undefined;
  readonly #levels: Entry[][] = [[]];
  readonly #levelBytes: number[] = [0];
  readonly #spare: CopiedEntry[] = [];
  /** The waiting leaf entries before this make one full leaf. It waits so as to share with the last. */
  #fullCount: number = 0;
  /** Of the entries after those: their common prefix, and their size without one. */
  #prefixLength: number = 0;
  #wholeBytes: number = 0;
  /** The parent's key for the next leaf, if something shorter than its first key is known. */
  #leafSeparator: Uint8Array | undefined = undefined;

  /** `open` is needed by those who call `append`. */
  constructor(draft: BulkDraft, byteOrder: boolean, open?: NodeOpener) {
    this.#draft = draft;
    this.#byteOrder = byteOrder;
    this.#open = open;
  }

  add(key: ByteSpan, payload: Payload): void {
    this.addEntry((this.#spare.pop() ?? new CopiedEntry()).copy(key, payload));
  }

  /** The entry's bytes must stay as they are until `finish`. */
  addEntry(entry: Entry): void {
    const entries = this.#levels[0];
    const addedBytes = entryBytes(entry.keyLength, entry.payloadLength);
    const count = entries.length - this.#fullCount;
    if (count > 0) {
      if (this.#byteOrder) this.#prefixLength = entries[this.#fullCount].sharedLength(entry);
      this.#wholeBytes += addedBytes;
    }
    const sizeBytes = PREFIX_AT + this.#wholeBytes - count * this.#prefixLength;
    if (count === 0 || sizeBytes > this.#draft.nodeBytes) {
      if (this.#fullCount > 0) this.#emit(0, [this.#fullCount]);
      this.#fullCount = entries.length;
      this.#wholeBytes = addedBytes;
    }
    entries.push(entry);
  }

  /**
   * Ends the nodes up to `level`, so that a subtree of that level can follow. If one of them would
   * be too small, it says no, and the caller must add the subtree's parts instead.
   */
  makeWayFor(level: number): boolean {
    for (let at = 0; at <= level && at < this.#levels.length; at++) {
      if (this.#isUnderfull(at)) return false;
      this.#drain(at, 'evenly');
    }
    return true;
  }

  /** Follows `makeWayFor`. `separator` is above all keys so far, and not above any of the subtree's. */
  append(separator: Uint8Array, subtree: Node, level: number): void {
    this.#push(level + 1, Entry.forChild(spanOf(separator), subtree, this.#draft.addressBytes));
  }

  finish(): Node | undefined {
    let root: Node | undefined;
    for (let level = 0; level < this.#levels.length && root === undefined; level++) {
      const entries = this.#levels[level];
      const isTop = this.#levels.every(
        (above: Entry[], at: number) => at <= level || !above.length,
      );
      if (isTop && level > 0 && entries.length === 1) root = entries[0].child;
      else {
        const borrows = !isTop && this.#isUnderfull(level) && this.#reopenLast(level);
        this.#drain(level, borrows ? 'evenly' : 'leftmost');
      }
    }
    return root;
  }

  #isUnderfull(level: number): boolean {
    const entries = this.#levels[level];
    if (level > 0 || entries.length === 0) return entries.length === 1;
    return this.#packer(0).sizeBytes(0, entries.length) < this.#draft.nodeBytes * UNDERFULL;
  }

  /** Puts the entries of the last finished node of a level back among those that wait. */
  #reopenLast(level: number): boolean {
    if (this.#open === undefined) return false;
    const above = this.#levels[level + 1];
    if (above.length === 0) this.#reopenLast(level + 1);
    const last = above.pop();
    if (last?.child === undefined) throw new Error('a builder has lost a node');
    const node = this.#open(last.child, level);
    const entries = entriesOf(node);
    if (level === 0) this.#leafSeparator = last.key();
    else {
      entries[0].setKey(spanOf(last.key()));
      entries.forEach((entry: Entry, index: number) => (entry.child = peekChild(node, index)));
    }
    this.#levels[level].unshift(...entries);
    return true;
  }

  #drain(level: number, fill: Fill): void {
    if (this.#levels[level].length > 0) this.#emit(level, this.#packer(level).cuts(fill));
    if (level === 0) this.#fullCount = 0;
  }

  #push(level: number, entry: Entry): void {
    while (this.#levels.length <= level) {
      this.#levels.push([]);
      this.#levelBytes.push(0);
    }
    this.#levels[level].push(entry);
    this.#levelBytes[level] += entryBytes(entry.keyLength, entry.payloadLength);
    if (this.#levelBytes[level] < this.#draft.nodeBytes * BRANCHES_HELD) return;
    // The last branch's entries stay, so that the level never ends in a lone child.
    this.#emit(level, this.#packer(level).cuts('leftmost').slice(0, -1));
  }

  /** Makes a node of the waiting entries up to each cut, stores it and enters it a level up. */
  #emit(level: number, cuts: readonly number[]): void {
    const entries = this.#levels[level];
    const packer = this.#packer(level);
    let from = 0;
    for (const to of cuts) {
      const separator = (level === 0 ? this.#leafSeparator : undefined) ?? entries[from].key();
      const node = packer.build(from, to);
      if (level === 0) this.#leafSeparator = to < entries.length ? packer.separator(to) : undefined;
      this.#draft.storeNow(node);
      this.append(separator, node, level);
      from = to;
    }
    for (const entry of entries.splice(0, from)) {
      if (entry instanceof CopiedEntry) this.#spare.push(entry);
    }
    this.#levelBytes[level] = 0;
  }

  #packer(level: number): Packer {
    return new Packer(this.#draft, this.#levels[level], level, this.#byteOrder);
  }
}
