import { isPromiseLike, requireFunction, requireIndex } from '../arguments';
import { positionsOf, RangeWalk, Tree, TreeCursor } from '../btree/tree';
import { type Key, renderValue } from '../codecs';
import { invalid, TreeringError } from '../errors';
import type { Node } from '../node/node';
import { type Range, requireKey } from '../range';
import { Batch, type BTreeBatch } from './batch';
import { type BTreeChange, changesBetween } from './changes';
import { type BTreeCursor, PositionCursor } from './cursor';
import { type BTreeOptions, Format } from './format';
import { MEMORY_SOURCE, valueBytesAt } from './memory-draft';
import { type BTreeNode, viewOf } from './node-view';

/**
 * A sorted map that never changes. An edit returns the next revision, which shares all untouched
 * nodes with this one; an edit that finds nothing to delete returns this one. Keys and values are
 * encoded on the way in, so no caller can change a revision either.
 */
export class BTree<K = Key, V = unknown> implements Iterable<[K, V]> {
  readonly #format: Format<K, V>;
  // These two are set once, by the constructor or by the `edit` that makes the tree.
  #tree: Tree;
  #revision: number = 0;

  /** An empty tree, at revision 0. */
  constructor(options: BTreeOptions<K, V> = {}) {
    this.#format = options instanceof Format ? options : new Format(options);
    this.#tree = new Tree(MEMORY_SOURCE, undefined, this.#format.order);
  }

  /** A tree of these entries, in any order. For a repeated key the last value wins. */
  static from<K = Key, V = unknown>(
    entries: Iterable<readonly [K, V]>,
    options?: BTreeOptions<K, V>,
  ): BTree<K, V> {
    if (typeof entries?.[Symbol.iterator] !== 'function') {
      throw invalid(`from() takes an iterable of entries, not ${renderValue(entries)}`);
    }
    return new BTree(options).edit((batch: BTreeBatch<K, V>): void => {
      for (const entry of entries) {
        if (!Array.isArray(entry)) {
          throw invalid(`an entry is a [key, value] pair, not ${renderValue(entry)}`);
        }
        batch.set(entry[0], entry[1]);
      }
    });
  }

  /** One more than that of the tree it was made from. */
  get revision(): number {
    return this.#revision;
  }

  get size(): number {
    return this.#tree.size;
  }

  /** The top node, for looking at the tree's shape. An empty tree has none. */
  get root(): BTreeNode<K> | undefined {
    return this.#tree.root && viewOf(this.#tree.root, this.#format);
  }

  get(key: K): V | undefined {
    const leaf = this.#format.lookUp(this.#tree, key);
    return leaf && this.#valueAt(leaf, this.#tree.foundIndex);
  }

  has(key: K): boolean {
    return this.#format.lookUp(this.#tree, key) !== undefined;
  }

  set(key: K, value: V): BTree<K, V> {
    return this.edit((batch: BTreeBatch<K, V>): unknown => batch.set(key, value));
  }

  delete(key: K): BTree<K, V> {
    return this.edit((batch: BTreeBatch<K, V>): unknown => batch.delete(key));
  }

  /** Drops whole subtrees without visiting them. */
  deleteRange(range: Range<K>): BTree<K, V> {
    return this.edit((batch: BTreeBatch<K, V>): unknown => batch.deleteRange(range));
  }

  clear(): BTree<K, V> {
    return this.deleteRange({});
  }

  /** Makes one revision of many edits, copying each node at most once. `work` must not be async. */
  edit(work: (batch: BTreeBatch<K, V>) => unknown): BTree<K, V> {
    requireFunction(work, 'edit()');
    const batch = new Batch(this.#format, this.#tree, this.#revision + 1);
    const tree = Batch.run(batch, (): void => {
      const result = work(batch);
      if (!isPromiseLike(result)) return;
      // Its next use of the batch fails, which the error below has explained already.
      result.then(undefined, (): void => {});
      throw invalid('the callback of edit() must not be async');
    });
    if (tree.root === this.#tree.root) return this;
    const next = new BTree<K, V>(this.#format);
    next.#tree = tree;
    next.#revision = this.#revision + 1;
    return next;
  }

  entries(range?: Range<K>): IterableIterator<[K, V]> {
    return this.#scan(range, this.#entryAt.bind(this));
  }

  keys(range?: Range<K>): IterableIterator<K> {
    return this.#scan(range, this.#format.keyAt.bind(this.#format));
  }

  values(range?: Range<K>): IterableIterator<V> {
    return this.#scan(range, this.#valueAt.bind(this));
  }

  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  forEach(callback: (value: V, key: K, tree: this) => void, thisArg?: unknown): void {
    requireFunction(callback, 'forEach()');
    for (const [key, value] of this) callback.call(thisArg, value, key, this);
  }

  cursor(): BTreeCursor<K, V> {
    return new PositionCursor(this);
  }

  /** In O(log n). */
  count(range?: Range<K>): number {
    const [from, to] = positionsOf(new TreeCursor(this.#tree), this.#format.encodeRange(range));
    return to - from;
  }

  /** How many entries are below `key`, whether or not it is present, in O(log n). */
  rank(key: K): number {
    return new TreeCursor(this.#tree).rank(this.#format.encodeBound(key));
  }

  /** The entry at a position, in O(log n). A negative one counts from the end. */
  at(index: number): [K, V] | undefined {
    requireIndex(index);
    const position = index < 0 ? this.size + index : index;
    if (position < 0 || position >= this.size) return undefined;
    const cursor = new TreeCursor(this.#tree).moveTo(position);
    return this.#entryAt(cursor.leaf, cursor.index);
  }

  first(): [K, V] | undefined {
    return this.at(0);
  }

  last(): [K, V] | undefined {
    return this.at(-1);
  }

  /** The last entry at or below `key`. */
  floor(key: K): [K, V] | undefined {
    return this.entries({ lte: requireKey(key), reverse: true }).next().value;
  }

  /** The first entry at or above `key`. */
  ceiling(key: K): [K, V] | undefined {
    return this.entries({ gte: requireKey(key) }).next().value;
  }

  /** The last entry below `key`. */
  lower(key: K): [K, V] | undefined {
    return this.entries({ lt: requireKey(key), reverse: true }).next().value;
  }

  /** The first entry above `key`. */
  higher(key: K): [K, V] | undefined {
    return this.entries({ gt: requireKey(key) }).next().value;
  }

  /** What turns this tree into `other`, in key order. It skips the nodes that they share. */
  diff(other: BTree<K, V>): IterableIterator<BTreeChange<K, V>> {
    if (!(other instanceof BTree)) throw invalid(`diff() takes a BTree, not ${renderValue(other)}`);
    if (!this.#format.matches(other.#format)) {
      throw new TreeringError('MISMATCH', 'diff() needs two trees with the same codecs');
    }
    return changesBetween(this.#format, this.#tree, other.#tree);
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    const shown = [...this.entries({ limit: 10 })].map((entry: [K, V]): string =>
      entry.map((part: K | V): string => renderValue(part)).join(' => '),
    );
    if (this.size > shown.length) shown.push(`... ${this.size - shown.length} more`);
    return `BTree(${this.size}) at revision ${this.#revision} { ${shown.join(', ')} }`;
  }

  /** Not a generator itself, so that a bad range fails here and not at the first step. */
  #scan<T>(range: Range<K> | undefined, project: Projection<T>): IterableIterator<T> {
    return walkOver(this.#tree, new RangeWalk(this.#format.encodeRange(range), false), project);
  }

  #valueAt(leaf: Node, index: number): V {
    return this.#format.decodeValue(valueBytesAt(leaf, index));
  }

  #entryAt(leaf: Node, index: number): [K, V] {
    return [this.#format.keyAt(leaf, index), this.#valueAt(leaf, index)];
  }
}

type Projection<T> = (leaf: Node, index: number) => T;

function* walkOver<T>(tree: Tree, walk: RangeWalk, project: Projection<T>): IterableIterator<T> {
  for (let at; (at = walk.next(tree));) yield project(at.leaf, at.index);
}
