// What the persistent `BTree` and `HTree` have in common, which is all but the order of their keys.

import type { TreeWriter } from '../btree/algorithm';
import { type Difference, diffTrees, type LeafEntry, type SameValue } from '../btree/diff';
import { Editor } from '../btree/editor';
import { type KeyBound, type Range, requireDefinedBounds } from '../btree/range';
import { positionsOf, RangeWalk, Tree, TreeCursor } from '../btree/tree';
import { equalBytes } from '../bytes/bytes';
import { isPromiseLike, requireFunction } from '../codecs/arguments';
import { renderValue } from '../codecs/render';
import { invalid, TreeringError } from '../errors';
import { type Node, peekChild } from '../node/node';
import type { Format } from './format';
import { MEMORY_SOURCE, MemoryDraft, valueBytesAt } from './memory-draft';

/** The next revision while `BTree.edit` makes it. Reads see the edits so far. */
export interface BTreeBatch<K, V> {
  readonly size: number;
  get(key: K): V | undefined;
  has(key: K): boolean;
  set(key: K, value: V): this;
  /** Says whether the key was there. */
  delete(key: K): boolean;
  /** Returns how many entries the range held. */
  deleteRange(range: Range<K, KeyBound<K>>): number;
}

/** One key's difference. `before` is absent for an added key, `after` for a removed one. */
export interface BTreeChange<K, V> {
  readonly key: K;
  readonly before: V | undefined;
  readonly after: V | undefined;
}

const SHOWN_ENTRIES = 10;

/** Reads what is wanted of a leaf's entry. */
type Projection<T> = (leaf: Node, index: number) => T;

/** One state of a tree in memory, which never changes. */
export class Revision<K, V, F extends Format<K, V> = Format<K, V>> {
  readonly format: F;
  readonly tree: Tree;
  readonly number: number;

  constructor(format: F, root?: Node, number: number = 0) {
    this.format = format;
    this.tree = new Tree(MEMORY_SOURCE, root, format.order);
    this.number = number;
  }

  /** The leaf that holds `key`, at `tree.foundIndex`. */
  find(key: K): Node | undefined {
    return this.format.lookUp(this.tree, key);
  }

  get(key: K): V | undefined {
    const leaf = this.find(key);
    return leaf && this.#valueAt(leaf, this.tree.foundIndex);
  }

  entryAt(leaf: Node, index: number): [K, V] {
    return [this.format.keyAt(leaf, index), this.#valueAt(leaf, index)];
  }

  /** The next revision, or this one if `work` changes nothing. */
  edit(work: (batch: BTreeBatch<K, V>) => unknown): Revision<K, V, F> {
    requireFunction(work, 'edit()');
    return this.withRoot(Batch.run(this, work));
  }

  withRoot(root: Node | undefined): Revision<K, V, F> {
    return root === this.tree.root ? this : new Revision(this.format, root, this.number + 1);
  }

  entries(range?: Range<K, KeyBound<K>>): IterableIterator<[K, V]> {
    return this.scan(range, this.entryAt.bind(this));
  }

  keys(range?: Range<K, KeyBound<K>>): IterableIterator<K> {
    return this.scan(range, this.format.keyAt.bind(this.format));
  }

  values(range?: Range<K, KeyBound<K>>): IterableIterator<V> {
    return this.scan(range, this.#valueAt.bind(this));
  }

  /** Not a generator itself, so that a bad range fails here and not at the first step. */
  scan<T>(range: Range<K, KeyBound<K>> | undefined, project: Projection<T>): IterableIterator<T> {
    return walkOver(this.tree, new RangeWalk(this.format.encodeRange(range), false), project);
  }

  forEach<T>(callback: (value: V, key: K, tree: T) => void, thisArg: unknown, tree: T): void {
    requireFunction(callback, 'forEach()');
    for (const [key, value] of this.entries()) callback.call(thisArg, value, key, tree);
  }

  /** What turns this into `other`. Trees whose keys lie in different orders need their own `compare`. */
  diff(
    other: Revision<K, V>,
    compare?: (sameValue: SameValue) => Iterable<Difference>,
  ): IterableIterator<BTreeChange<K, V>> {
    if (!this.format.matches(other.format)) {
      throw new TreeringError('MISMATCH', 'diff() needs two trees with the same codecs');
    }
    return this.#decode(
      compare?.(haveSameValue) ?? diffTrees(this.tree, other.tree, haveSameValue),
    );
  }

  /** For a console, with the first few entries. */
  describe(className: string): string {
    const { size } = this.tree;
    const shown: string[] = [];
    for (const [key, value] of this.entries()) {
      if (shown.push(`${renderValue(key)} => ${renderValue(value)}`) === SHOWN_ENTRIES) break;
    }
    if (size > shown.length) shown.push(`... ${size - shown.length} more`);
    return `${className}(${size}) at revision ${this.number} { ${shown.join(', ')} }`;
  }

  *#decode(differences: Iterable<Difference>): IterableIterator<BTreeChange<K, V>> {
    for (const { before, after } of differences) {
      const { leaf, index } = (after ?? before) as LeafEntry;
      yield {
        key: this.format.keyAt(leaf, index),
        before: before && this.#valueAt(before.leaf, before.index),
        after: after && this.#valueAt(after.leaf, after.index),
      };
    }
  }

  #valueAt(leaf: Node, index: number): V {
    return this.format.decodeValue(valueBytesAt(leaf, index));
  }
}

/** It copies a node when it first changes it, and edits the copy in place from then on. */
class Batch<K, V> implements BTreeBatch<K, V> {
  readonly #format: Format<K, V>;
  readonly #draft: MemoryDraft;
  readonly #writer: TreeWriter;
  #openTree: Tree | undefined;

  private constructor({ format, tree, number }: Revision<K, V>) {
    this.#format = format;
    this.#draft = new MemoryDraft(number + 1, format.nodeBytes);
    this.#writer = { draft: this.#draft, editor: new Editor(this.#draft) };
    this.#openTree = new Tree(tree.source, tree.root, tree.order);
  }

  get size(): number {
    return this.#tree.size;
  }

  get(key: K): V | undefined {
    const tree = this.#tree;
    const leaf = this.#format.lookUp(tree, key);
    return leaf && this.#format.decodeValue(this.#draft.valueBytesAt(leaf, tree.foundIndex));
  }

  has(key: K): boolean {
    return this.#format.lookUp(this.#tree, key) !== undefined;
  }

  set(key: K, value: V): this {
    const tree = this.#tree;
    const encodedKey = this.#format.encodeKey(key);
    const payload = this.#draft.payloadFor(this.#format.encodeValue(value));
    this.#format.algorithm.put(this.#writer, tree, encodedKey, payload);
    return this;
  }

  delete(key: K): boolean {
    return this.#format.algorithm.remove(this.#writer, this.#tree, this.#format.encodeKey(key));
  }

  deleteRange(range: Range<K, KeyBound<K>>): number {
    const tree = this.#tree;
    const encoded = this.#format.encodeRange(requireDefinedBounds(range));
    const [from, to] = positionsOf(new TreeCursor(tree), encoded);
    this.#writer.editor.removeBetween(tree, from, to);
    return to - from;
  }

  /** Runs `work` on a batch, which is dead afterwards, and returns the root that it left. */
  static run<K, V>(base: Revision<K, V>, work: (batch: Batch<K, V>) => unknown): Node | undefined {
    const batch = new Batch(base);
    const tree = batch.#tree;
    try {
      const result = work(batch);
      if (isPromiseLike(result)) {
        // Its next use of the batch fails, which the error below has explained already.
        result.then(undefined, (): void => {});
        throw invalid('the callback of edit() must not be async');
      }
    } finally {
      batch.#openTree = undefined;
    }
    if (batch.#draft.openEdits > 0)
      throw invalid('an edit failed halfway, so the batch was dropped');
    batch.#draft.seal();
    return tree.root;
  }

  get #tree(): Tree {
    if (this.#openTree !== undefined) return this.#openTree;
    throw new TreeringError(
      'CLOSED',
      'the batch ended when its edit() callback returned; call edit() again',
    );
  }
}

/** The work of `from()`. */
export function setAll<K, V>(
  batch: { set(key: K, value: V): unknown },
  entries: Iterable<readonly [K, V]>,
): void {
  if (typeof entries?.[Symbol.iterator] !== 'function') {
    throw invalid(`from() takes an iterable of entries, not ${renderValue(entries)}`);
  }
  for (const entry of entries) {
    if (!Array.isArray(entry)) {
      throw invalid(`an entry is a [key, value] pair, not ${renderValue(entry)}`);
    }
    batch.set(entry[0], entry[1]);
  }
}

function haveSameValue(a: LeafEntry, b: LeafEntry): boolean {
  const [left, right] = [valueBytesAt(a.leaf, a.index), valueBytesAt(b.leaf, b.index)];
  return left === right || equalBytes(left, right);
}

function* walkOver<T>(tree: Tree, walk: RangeWalk, project: Projection<T>): IterableIterator<T> {
  for (let at; (at = walk.next(tree));) yield project(at.leaf, at.index);
}

const views = new WeakMap<Node, object>();
let lastId = 0;

/** The one view of `node`: what all nodes show, and the properties of `ownPart`, getters unread. */
export function viewOf<View extends object>(
  node: Node,
  ownPart: (node: Node) => Partial<View>,
): View {
  let view = views.get(node);
  if (view === undefined) {
    const common = {
      id: ++lastId,
      revision: node.sequence,
      size: node.total,
      sizeBytes: node.sizeBytes,
      get children(): View[] {
        return childrenOf(node).map((child: Node): View => viewOf(child, ownPart));
      },
    };
    view = Object.defineProperties(
      common,
      Object.getOwnPropertyDescriptors(ownPart(node)) as PropertyDescriptorMap,
    );
    views.set(node, Object.freeze(view));
  }
  return view as View;
}

export function mapEntries<T>(node: Node, project: (index: number) => T): T[] {
  return Array.from({ length: node.count }, (_: unknown, index: number): T => project(index));
}

export function childrenOf(node: Node): Node[] {
  return node.isLeaf ? [] : mapEntries(node, (index: number): Node => peekChild(node, index));
}
