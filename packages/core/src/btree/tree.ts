// The reading half of the B-tree: finding a key, going to a position, and walking a range.

import { type ByteSpan, ByteWriter, NO_BYTES } from '../bytes/bytes';
import { TreeringError } from '../errors';
import type { Address } from '../node/layout';
import { isChildLevel, type KeyOrder, Node } from '../node/node';

/** Where a tree's stored nodes come from. This and `Draft` are all that it knows of storage. */
export interface NodeSource {
  /** The node at `address`, checked against it. */
  load(address: Address): Node;
  /** Lets a cache release nodes. Called only between operations, never during a descent. */
  trim(): void;
  /** The error for a stored node that does not fit where it was found. */
  damage(address: Address, problem: string): Error;
}

/** Stands in for the order of a tree that was opened without its comparator. */
export const UNKNOWN_ORDER: KeyOrder = (): never => {
  throw new TreeringError('MISMATCH', 'searching these keys needs the codec that ordered them');
};

/** Sorted entries that lie in leaves: a tree, or whatever can pass for one. */
export interface Entries {
  readonly size: number;
  /** Counts edits, for cursors to notice them. */
  readonly version: number;
  cursor(): EntryCursor;
}

export interface EntryCursor {
  readonly tree: Entries;
  /** After `moveTo`, the entry is at `index` in `leaf`, until the tree is next used. */
  readonly leaf: Node;
  readonly index: number;
  /** How many entries are below `key`, or with `orEqual`, not above it. */
  rank(key: ByteSpan, orEqual?: boolean): number;
  /** `position` must be below the tree's size. */
  moveTo(position: number): this;
}

/** A root and the way down from it. */
export class Tree implements Entries {
  readonly source: NodeSource;
  /** Absent when keys sort by their bytes. */
  order: KeyOrder | undefined;
  /** Absent when the tree is empty. It may be unloaded; `loadRoot` gives a usable one. */
  root: Node | undefined;
  version: number = 0;
  /** Where the last `find` ended in its leaf. A field, so that a lookup allocates nothing. */
  foundIndex: number = 0;

  constructor(source: NodeSource, root: Node | undefined, order?: KeyOrder) {
    this.source = source;
    this.root = root;
    this.order = order;
  }

  get size(): number {
    return this.root === undefined ? 0 : this.root.total;
  }

  /** The leaf that holds `key`, at `foundIndex`. */
  find(key: ByteSpan): Node | undefined {
    this.source.trim();
    let node = this.loadRoot();
    if (node === undefined) return undefined;
    while (!node.isLeaf) node = this.child(node, node.childIndex(key, this.order));
    this.foundIndex = node.search(key, this.order);
    return this.foundIndex >= 0 ? node : undefined;
  }

  cursor(): TreeCursor {
    return new TreeCursor(this);
  }

  loadRoot(): Node | undefined {
    if (this.root?.released) this.root = this.#load(this.root.address, this.root.total);
    if (this.root !== undefined) this.root.used = true;
    return this.root;
  }

  child(parent: Node, index: number): Node {
    let child = parent.children[index];
    if (child === undefined || child.released) child = this.#loadChild(parent, index);
    // Writing it every time would make the processor write every visited node back to memory.
    if (!child.used) child.used = true;
    return child;
  }

  #loadChild(parent: Node, index: number): Node {
    const child = this.#load(parent.childAddress(index), parent.childCount(index), parent.level);
    child.parent = parent;
    return (parent.children[index] = child);
  }

  #load(address: Address | undefined, total: number, parentLevel?: number): Node {
    if (address === undefined) throw new Error('a node was released before it was stored');
    const node = this.source.load(address);
    if (node.total !== total) {
      throw this.source.damage(address, `it holds ${node.total} entries instead of ${total}`);
    }
    if (parentLevel !== undefined && !isChildLevel(parentLevel, node.level)) {
      throw this.source.damage(address, `level ${node.level} cannot be under ${parentLevel}`);
    }
    return node;
  }
}

const NO_LEAF = new Node(NO_BYTES);

/**
 * A place in a tree, known by its position: the number of entries before it. Branches count their
 * entries, so any position is one descent away and the cursor needs no stack of parents.
 */
export class TreeCursor implements EntryCursor {
  readonly tree: Tree;
  leaf: Node = NO_LEAF;
  index: number = 0;
  #leafPosition: number = 0;
  #version: number = 0;

  constructor(tree: Tree) {
    this.tree = tree;
  }

  /** Keeps the leaf at hand. */
  rank(key: ByteSpan, orEqual: boolean = false): number {
    const { tree } = this;
    tree.source.trim();
    let node = tree.loadRoot();
    if (node === undefined) return 0;
    let position = 0;
    while (!node.isLeaf) {
      const index = node.childIndex(key, tree.order);
      position += node.countBefore(index);
      node = tree.child(node, index);
    }
    const index = node.search(key, tree.order);
    this.#hold(node, position);
    return position + (index < 0 ? ~index : orEqual ? index + 1 : index);
  }

  moveTo(position: number): this {
    const index = position - this.#leafPosition;
    const { leaf } = this;
    const isAtHand =
      index >= 0 && index < leaf.count && !leaf.released && this.#version === this.tree.version;
    if (!isAtHand) this.#descendTo(position);
    this.index = position - this.#leafPosition;
    return this;
  }

  #descendTo(position: number): void {
    const { tree } = this;
    tree.source.trim();
    let node = tree.loadRoot();
    if (node === undefined || !(position >= 0 && position < node.total)) {
      throw new Error(`position ${position} is outside a tree of ${tree.size} entries`);
    }
    let start = 0;
    while (!node.isLeaf) {
      const index = node.childAt(position - start);
      start += node.countBefore(index);
      node = tree.child(node, index);
    }
    this.#hold(node, start);
  }

  #hold(leaf: Node, position: number): void {
    this.leaf = leaf;
    this.#leafPosition = position;
    this.#version = this.tree.version;
  }
}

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
export function positionsOf(cursor: EntryCursor, range: KeyRange): [number, number] {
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
  #cursor: EntryCursor | undefined = undefined;
  #version: number = 0;
  #from: number = 0;
  #to: number = 0;
  #taken: number = 0;

  constructor(range: KeyRange, treeMayChange: boolean) {
    this.#range = range;
    this.#lastKey = treeMayChange ? new ByteWriter() : undefined;
  }

  /** A cursor on the next entry of `tree`, or nothing at the end. */
  next(tree: Entries): EntryCursor | undefined {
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

  #locate(tree: Entries): EntryCursor {
    const cursor = tree.cursor();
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
