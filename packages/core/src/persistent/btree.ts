import { B_TREE } from '../btree/algorithm';
import { type KeyBound, type Range, requireKey } from '../btree/range';
import { positionsOf, TreeCursor } from '../btree/tree';
import { requireIndex, requireKnownOptions } from '../codecs/arguments';
import type { Key } from '../codecs/key';
import { renderValue } from '../codecs/render';
import { invalid } from '../errors';
import { type Node, peekChild } from '../node/node';
import { type BTreeOptions, Format, TREE_OPTION_NAMES } from './format';
import {
  type BTreeBatch,
  type BTreeChange,
  childrenOf,
  mapEntries,
  Revision,
  setAll,
  viewOf,
} from './revision';

/** A read-only look at a node. Revisions that share the node give the same object. */
export interface BTreeNode<K> {
  /** No other node has it. */
  readonly id: number;
  /** The revision that made it. */
  readonly revision: number;
  /** Leaves are level 0. */
  readonly level: number;
  /** The entries at or below it. */
  readonly size: number;
  readonly sizeBytes: number;
  /**
   * A leaf's keys. For a branch, the lowest key under each child but the first; what the branch
   * stores is any shorter string of bytes that separates the children as well.
   */
  readonly keys: K[];
  /** None for a leaf. */
  readonly children: BTreeNode<K>[];
}

/**
 * A sorted map that never changes. An edit returns the next revision, which shares all untouched
 * nodes with this one; an edit that finds nothing to delete returns this one. Keys and values are
 * encoded on the way in, so no caller can change a revision either.
 */
export class BTree<K = Key, V = unknown> implements Iterable<[K, V]> {
  readonly #revision: Revision<K, V>;

  /** An empty tree, at revision 0. */
  constructor(options: BTreeOptions<K, V> = {}) {
    if (options instanceof Revision) this.#revision = options;
    else {
      options = requireKnownOptions(options, TREE_OPTION_NAMES, 'the options of a BTree');
      this.#revision = new Revision(new Format(B_TREE, options));
    }
  }

  /** A tree of these entries, in any order. For a repeated key the last value wins. */
  static from<K = Key, V = unknown>(
    entries: Iterable<readonly [K, V]>,
    options?: BTreeOptions<K, V>,
  ): BTree<K, V> {
    return new BTree(options).edit((batch: BTreeBatch<K, V>): void => setAll(batch, entries));
  }

  /** One more than that of the tree it was made from. */
  get revision(): number {
    return this.#revision.number;
  }

  get size(): number {
    return this.#revision.tree.size;
  }

  /** The top node, for looking at the tree's shape. An empty tree has none. */
  get root(): BTreeNode<K> | undefined {
    const { tree, format } = this.#revision;
    return tree.root && viewOfBTree(tree.root, format);
  }

  get(key: K): V | undefined {
    return this.#revision.get(key);
  }

  has(key: K): boolean {
    return this.#revision.find(key) !== undefined;
  }

  set(key: K, value: V): BTree<K, V> {
    return this.edit((batch: BTreeBatch<K, V>): unknown => batch.set(key, value));
  }

  delete(key: K): BTree<K, V> {
    return this.edit((batch: BTreeBatch<K, V>): unknown => batch.delete(key));
  }

  /** Drops whole subtrees without visiting them. */
  deleteRange(range: Range<K, KeyBound<K>>): BTree<K, V> {
    return this.edit((batch: BTreeBatch<K, V>): unknown => batch.deleteRange(range));
  }

  clear(): BTree<K, V> {
    return this.#next(this.#revision.withRoot(undefined));
  }

  /** Makes one revision of many edits, copying each node at most once. `work` must not be async. */
  edit(work: (batch: BTreeBatch<K, V>) => unknown): BTree<K, V> {
    return this.#next(this.#revision.edit(work));
  }

  entries(range?: Range<K, KeyBound<K>>): IterableIterator<[K, V]> {
    return this.#revision.entries(range);
  }

  keys(range?: Range<K, KeyBound<K>>): IterableIterator<K> {
    return this.#revision.keys(range);
  }

  values(range?: Range<K, KeyBound<K>>): IterableIterator<V> {
    return this.#revision.values(range);
  }

  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  forEach(callback: (value: V, key: K, tree: this) => void, thisArg?: unknown): void {
    this.#revision.forEach(callback, thisArg, this);
  }

  cursor(): BTreeCursor<K, V> {
    return new PositionCursor(this);
  }

  /** In O(log n). */
  count(range?: Range<K, KeyBound<K>>): number {
    const { tree, format } = this.#revision;
    const [from, to] = positionsOf(new TreeCursor(tree), format.encodeRange(range));
    return to - from;
  }

  /** How many entries are below `key`, whether or not it is present, in O(log n). */
  rank(key: KeyBound<K>): number {
    return new TreeCursor(this.#revision.tree).rank(this.#revision.format.encodeBound(key));
  }

  /** The entry at a position, in O(log n). A negative one counts from the end. */
  at(index: number): [K, V] | undefined {
    requireIndex(index);
    const position = index < 0 ? this.size + index : index;
    if (position < 0 || position >= this.size) return undefined;
    const cursor = new TreeCursor(this.#revision.tree).moveTo(position);
    return this.#revision.entryAt(cursor.leaf, cursor.index);
  }

  first(): [K, V] | undefined {
    return this.at(0);
  }

  last(): [K, V] | undefined {
    return this.at(-1);
  }

  /** The last entry at or below `key`. */
  floor(key: KeyBound<K>): [K, V] | undefined {
    return this.entries({ lte: requireKey(key), reverse: true }).next().value;
  }

  /** The first entry at or above `key`. */
  ceiling(key: KeyBound<K>): [K, V] | undefined {
    return this.entries({ gte: requireKey(key) }).next().value;
  }

  /** The last entry below `key`. */
  lower(key: KeyBound<K>): [K, V] | undefined {
    return this.entries({ lt: requireKey(key), reverse: true }).next().value;
  }

  /** The first entry above `key`. */
  higher(key: KeyBound<K>): [K, V] | undefined {
    return this.entries({ gt: requireKey(key) }).next().value;
  }

  /** What turns this tree into `other`, in key order. It skips the nodes that they share. */
  diff(other: BTree<K, V>): IterableIterator<BTreeChange<K, V>> {
    if (!(other instanceof BTree)) throw invalid(`diff() takes a BTree, not ${renderValue(other)}`);
    return this.#revision.diff(other.#revision);
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.#revision.describe('BTree');
  }

  #next(revision: Revision<K, V>): BTree<K, V> {
    return revision === this.#revision ? this : new BTree(revision as BTreeOptions<K, V>);
  }
}

/** Moves both ways through one revision. It starts before the first entry. */
export interface BTreeCursor<K, V> {
  /** Goes to just before `key`: `next` then gives the first entry at or above it. */
  seek(key: KeyBound<K>): this;
  beforeFirst(): this;
  afterLast(): this;
  /** Moves to the following entry and returns it; at the end, moves after the last. */
  next(): [K, V] | undefined;
  /** Moves to the preceding entry and returns it; at the start, moves before the first. */
  prev(): [K, V] | undefined;
}

/** As a revision never changes, a number is all the place that it needs. A half is a gap. */
class PositionCursor<K, V> implements BTreeCursor<K, V> {
  readonly #tree: BTree<K, V>;
  #position: number = -0.5;

  constructor(tree: BTree<K, V>) {
    this.#tree = tree;
  }

  seek(key: KeyBound<K>): this {
    return this.#goBefore(this.#tree.rank(key));
  }

  beforeFirst(): this {
    return this.#goBefore(0);
  }

  afterLast(): this {
    return this.#goBefore(this.#tree.size);
  }

  next(): [K, V] | undefined {
    const position = Math.floor(this.#position + 1);
    return position < this.#tree.size ? this.#goOnto(position) : void this.afterLast();
  }

  prev(): [K, V] | undefined {
    const position = Math.ceil(this.#position - 1);
    return position >= 0 ? this.#goOnto(position) : void this.beforeFirst();
  }

  #goBefore(position: number): this {
    this.#position = position - 0.5;
    return this;
  }

  #goOnto(position: number): [K, V] | undefined {
    const entry = this.#tree.at(position);
    this.#position = position;
    return entry;
  }
}

function viewOfBTree<K, V>(root: Node, format: Format<K, V>): BTreeNode<K> {
  return viewOf(root, (node: Node): Partial<BTreeNode<K>> => ({
    level: node.level,
    get keys(): K[] {
      if (node.isLeaf) return mapEntries(node, (index: number): K => format.keyAt(node, index));
      return childrenOf(node)
        .slice(1)
        .map((child: Node): K => format.keyAt(firstLeaf(child), 0));
    },
  }));
}

function firstLeaf(node: Node): Node {
  return node.isLeaf ? node : firstLeaf(peekChild(node, 0));
}
