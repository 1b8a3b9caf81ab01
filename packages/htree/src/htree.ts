import {
  type BTreeChange,
  ByteWriter,
  type Codec,
  type Difference,
  Format,
  HASH_BYTES,
  invalid,
  isDirectory,
  type Key,
  type KeyRange,
  type LeafEntry,
  mapEntries,
  type Node,
  type Range,
  renderValue,
  requireKnownOptions,
  Revision,
  runStart,
  type SameValue,
  setAll,
  TREE_OPTION_NAMES,
  viewOf,
  WHOLE_RANGE,
} from '@treering/core';
import { HashAlgorithm } from './algorithm';
import { beginKey, HASH_OPTION_NAMES, requireHashOptions, sealKey } from './hash';

export interface HTreeOptions<K, V> {
  /** By default `codecs.key`. Keys are told apart by their bytes, so it must have no `compare`. */
  key?: Codec<K> | undefined;
  /** By default `codecs.value`. */
  value?: Codec<V> | undefined;
  /** The size past which a bucket splits: from 64 to 65,535, and 1,024 by default. */
  nodeBytes?: number | undefined;
  /** The most entries in a bucket, from 1 to 65,535. By default only `nodeBytes` limits it. */
  bucketEntries?: number | undefined;
  /** From 0 to 2^32 - 1, and 0 by default. It decides the order of iteration. */
  hashSeed?: number | undefined;
}

/** The next revision while `HTree.edit` makes it. Reads see the edits so far. */
export interface HTreeBatch<K, V> {
  readonly size: number;
  get(key: K): V | undefined;
  has(key: K): boolean;
  set(key: K, value: V): this;
  /** Says whether the key was there. */
  delete(key: K): boolean;
}

/** One key's difference. `before` is absent for an added key, `after` for a removed one. */
export type HTreeChange<K, V> = BTreeChange<K, V>;

/** A read-only look at a node. Revisions that share the node give the same object. */
export interface HTreeNode<K> {
  /** No other node has it. */
  readonly id: number;
  /** The revision that made it. */
  readonly revision: number;
  /** A branch is part of a B-tree that holds keys of one hash, when they are too many for a bucket. */
  readonly kind: 'directory' | 'branch' | 'bucket';
  /** The entries at or below it. */
  readonly size: number;
  readonly sizeBytes: number;
  /** A bucket's keys. None for the other kinds. */
  readonly keys: K[];
  /** For each child of a directory, the first of the 256 slots that lead to it. */
  readonly slots: number[];
  /** None for a bucket. */
  readonly children: HTreeNode<K>[];
}

/**
 * A hashed map that never changes. An edit returns the next revision, which shares all untouched
 * nodes with this one; an edit that finds nothing to delete returns this one. Keys and values are
 * encoded on the way in, so no caller can change a revision either. It iterates in hash order.
 */
export class HTree<K = Key, V = unknown> implements Iterable<[K, V]> {
  readonly #revision: HashRevision<K, V>;

  /** An empty map, at revision 0. */
  constructor(options: HTreeOptions<K, V> = {}) {
    this.#revision = options instanceof Revision ? options : new Revision(new HashFormat(options));
  }

  /** A map of these entries. For a repeated key the last value wins. */
  static from<K = Key, V = unknown>(
    entries: Iterable<readonly [K, V]>,
    options?: HTreeOptions<K, V>,
  ): HTree<K, V> {
    return new HTree(options).edit((batch: HTreeBatch<K, V>): void => setAll(batch, entries));
  }

  /** One more than that of the map it was made from. */
  get revision(): number {
    return this.#revision.number;
  }

  get size(): number {
    return this.#revision.tree.size;
  }

  /** The top node, for looking at the tree's shape. An empty map has none. */
  get root(): HTreeNode<K> | undefined {
    const { tree, format } = this.#revision;
    return tree.root && viewOfHTree(tree.root, format);
  }

  get(key: K): V | undefined {
    return this.#revision.get(key);
  }

  has(key: K): boolean {
    return this.#revision.find(key) !== undefined;
  }

  set(key: K, value: V): HTree<K, V> {
    return this.edit((batch: HTreeBatch<K, V>): unknown => batch.set(key, value));
  }

  delete(key: K): HTree<K, V> {
    return this.edit((batch: HTreeBatch<K, V>): unknown => batch.delete(key));
  }

  clear(): HTree<K, V> {
    return this.#next(this.#revision.withRoot(undefined));
  }

  /** Makes one revision of many edits, without a copy of the path for each. `work` must not be async. */
  edit(work: (batch: HTreeBatch<K, V>) => unknown): HTree<K, V> {
    return this.#next(this.#revision.edit(work));
  }

  entries(): IterableIterator<[K, V]>;
  entries(range?: undefined): IterableIterator<[K, V]> {
    return this.#revision.entries(range);
  }

  keys(): IterableIterator<K>;
  keys(range?: undefined): IterableIterator<K> {
    return this.#revision.keys(range);
  }

  values(): IterableIterator<V>;
  values(range?: undefined): IterableIterator<V> {
    return this.#revision.values(range);
  }

  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  forEach(callback: (value: V, key: K, tree: this) => void, thisArg?: unknown): void {
    this.#revision.forEach(callback, thisArg, this);
  }

  /**
   * What turns this map into `other`. With equal seeds it skips the nodes that they share, and
   * otherwise looks each key of either up in the other.
   */
  diff(other: HTree<K, V>): IterableIterator<HTreeChange<K, V>> {
    if (!(other instanceof HTree))
      throw invalid(`diff() takes an HTree, not ${renderValue(other)}`);
    const [from, to] = [this.#revision, other.#revision];
    if (from.format.hashSeed === to.format.hashSeed) return from.diff(to);
    return from.diff(to, (sameValue: SameValue): Iterable<Difference> =>
      diffAcrossSeeds(from, to, sameValue),
    );
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.#revision.describe('HTree');
  }

  #next(revision: HashRevision<K, V>): HTree<K, V> {
    return revision === this.#revision ? this : new HTree(revision as HTreeOptions<K, V>);
  }
}

/** Keeps each key behind its hash. */
class HashFormat<K, V> extends Format<K, V> {
  readonly hashSeed: number;

  constructor(options: HTreeOptions<K, V>) {
    options = requireKnownOptions(
      options,
      [...TREE_OPTION_NAMES, ...HASH_OPTION_NAMES],
      'the options of an HTree',
    );
    requireHashOptions(options, 'an HTree');
    super(new HashAlgorithm(options.bucketEntries ?? 0), options);
    this.hashSeed = options.hashSeed ?? 0;
  }

  override encodeKey(key: K): ByteWriter {
    return sealKey(this.appendKey(key, beginKey(new ByteWriter())), this.hashSeed);
  }

  override keyAt(leaf: Node, index: number): K {
    return this.decodeKey(leaf.key(index).subarray(HASH_BYTES));
  }

  /** A range that was quietly ignored would give the caller every entry. */
  override encodeRange(range: Range<K> | undefined): KeyRange {
    if (range === undefined) return WHOLE_RANGE;
    throw invalid('an HTree has no order, so it takes no range; use a BTree');
  }
}

type HashRevision<K, V> = Revision<K, V, HashFormat<K, V>>;

/** Under different seeds, two trees have neither a node nor an order in common. */
function* diffAcrossSeeds<K, V>(
  from: HashRevision<K, V>,
  to: HashRevision<K, V>,
  sameValue: SameValue,
): Iterable<Difference> {
  for (const before of from.scan(undefined, leafEntry)) {
    const after = counterpart(before, to);
    if (after === undefined || !sameValue(before, after)) yield { before, after };
  }
  for (const after of to.scan(undefined, leafEntry)) {
    if (counterpart(after, from) === undefined) yield { before: undefined, after };
  }
}

function leafEntry(leaf: Node, index: number): LeafEntry {
  return { leaf, index };
}

/** The entry with the same encoded key in another tree. */
function counterpart<K, V>(
  { leaf, index }: LeafEntry,
  { tree, format }: HashRevision<K, V>,
): LeafEntry | undefined {
  const key = sealKey(leaf.keyInto(index, new ByteWriter()), format.hashSeed);
  const found = format.algorithm.find(tree, key);
  return found && leafEntry(found, tree.foundIndex);
}

function viewOfHTree<K, V>(root: Node, format: Format<K, V>): HTreeNode<K> {
  return viewOf(root, (node: Node): Partial<HTreeNode<K>> => ({
    kind: node.isLeaf ? 'bucket' : isDirectory(node) ? 'directory' : 'branch',
    get keys(): K[] {
      return node.isLeaf ? mapEntries(node, (index: number): K => format.keyAt(node, index)) : [];
    },
    get slots(): number[] {
      return isDirectory(node)
        ? mapEntries(node, (index: number): number => runStart(node, index))
        : [];
    },
  }));
}
