// A collection's header is the catalog's value for its name.
//
//   │ kind 1 │ flags 1 │ revision 6 │ element count 6, root address │ hash seed 4 │ capacity 6 │
//   │ key codec id │ value codec id │ object shapes │          the last three with varint lengths

import {
  ByteReader,
  type ByteSpan,
  ByteWriter,
  corrupt,
  type Difference,
  diffTrees,
  encodeUtf8,
  type Entries,
  type KeyOrder,
  NO_BYTES,
  type Node,
  readUtf8,
  renderValue,
  type SameValue,
  type ShapeHolder,
  spanOf,
  type Tree,
  type TreeAlgorithm,
  UNKNOWN_ORDER,
} from '@treering/core';
import { copyValueAt, LargeValue, linkAt, readLargeValue } from '../pages/large-values';
import type { NodeStore } from '../pages/node-store';
import { appendRoot, type Root, takeRoot } from '../pages/root';
import { entriesWithPrefix } from './internal-tree';

/** A kind is stored as its index here. */
const KINDS = ['tree', 'table', 'hashMap', 'treeSet', 'hashSet', 'deque'] as const;
export type CollectionKind = (typeof KINDS)[number];

const CUSTOM_KEY_ORDER = 1;
const CUSTOM_VALUE_ORDER = 2;
const COMPRESSED = 4;
const KNOWN_FLAGS = CUSTOM_KEY_ORDER | CUSTOM_VALUE_ORDER | COMPRESSED;

/** What is fixed when a collection is created. */
export interface CollectionSpec {
  readonly kind: CollectionKind;
  /** Empty where the kind has no keys, or no values. */
  readonly keyCodec: string;
  readonly valueCodec: string;
  /** Whether a comparator gives the order of the keys, and of a table's values. */
  readonly customKeyOrder: boolean;
  readonly customValueOrder: boolean;
  readonly compress: boolean;
  readonly hashSeed: number;
  /** The most entries in an H-tree's bucket, or items in a deque. Zero sets no limit. */
  readonly capacity: number;
}

export interface CollectionHeader {
  readonly spec: CollectionSpec;
  /** The revision that last changed it. */
  readonly revision: number;
  readonly root: Root | undefined;
  readonly shapes: Uint8Array;
}

export function encodeCollectionHeader(header: CollectionHeader, addressBytes: number): Uint8Array {
  const { spec } = header;
  const flags =
    (spec.customKeyOrder ? CUSTOM_KEY_ORDER : 0) |
    (spec.customValueOrder ? CUSTOM_VALUE_ORDER : 0) |
    (spec.compress ? COMPRESSED : 0);
  const out = new ByteWriter().uint8(KINDS.indexOf(spec.kind)).uint8(flags).uint48(header.revision);
  return appendRoot(out, header.root, addressBytes)
    .uint32(spec.hashSeed)
    .uint48(spec.capacity)
    .sized(encodeUtf8(spec.keyCodec))
    .sized(encodeUtf8(spec.valueCodec))
    .sized(header.shapes)
    .copy();
}

export function decodeCollectionHeader(bytes: Uint8Array, addressBytes: number): CollectionHeader {
  const input = new ByteReader(bytes, 'a collection header');
  const takeText = (): string => {
    const text = input.sized();
    return readUtf8(text, 0, text.length);
  };
  const kind = KINDS.at(input.uint8());
  const flags = input.uint8();
  if (kind === undefined || (flags & ~KNOWN_FLAGS) !== 0) {
    throw corrupt('a collection header has an unknown kind or flag');
  }
  const revision = input.uint48();
  const root = takeRoot(input, addressBytes);
  const spec: CollectionSpec = {
    kind,
    hashSeed: input.uint32(),
    capacity: input.uint48(),
    keyCodec: takeText(),
    valueCodec: takeText(),
    customKeyOrder: (flags & CUSTOM_KEY_ORDER) !== 0,
    customValueOrder: (flags & CUSTOM_VALUE_ORDER) !== 0,
    compress: (flags & COMPRESSED) !== 0,
  };
  return { spec, revision, root, shapes: input.sized() };
}

/** Tells the store how a collection's nodes are searched and edited. It knows no kind itself. */
export type AlgorithmOf = (spec: CollectionSpec) => TreeAlgorithm;

/** A collection as one revision, or one transaction, has it. */
export class OpenCollection implements ShapeHolder {
  /** As it was read. A transaction changes the tree and the shapes, and writes a new header. */
  readonly header: CollectionHeader;
  readonly spec: CollectionSpec;
  readonly nodes: NodeStore;
  readonly algorithm: TreeAlgorithm;
  readonly tree: Tree;
  shapes: Uint8Array;

  constructor({ nodes, algorithmOf }: CatalogTree, header: CollectionHeader) {
    this.header = header;
    this.spec = header.spec;
    this.nodes = nodes;
    this.algorithm = algorithmOf(header.spec);
    this.tree = nodes.tree(header.root);
    this.shapes = header.shapes;
    if (this.spec.customKeyOrder || this.spec.customValueOrder) this.tree.order = UNKNOWN_ORDER;
  }

  get revision(): number {
    return this.header.revision;
  }

  get entries(): Entries {
    return this.tree;
  }

  get size(): number {
    return this.entries.size;
  }

  get foundIndex(): number {
    return this.tree.foundIndex;
  }

  get order(): KeyOrder | undefined {
    return this.tree.order;
  }

  sortBy(order: KeyOrder | undefined): void {
    this.tree.order = order;
  }

  find(key: ByteSpan): Node | undefined {
    return this.algorithm.find(this.tree, key);
  }

  valueAt(leaf: Node, index: number): Uint8Array {
    const { nodes } = this;
    if (leaf.isExternal(index)) return readLargeValue(nodes, linkAt(nodes.records, leaf, index));
    return leaf.bytes.subarray(leaf.payloadStart(index), leaf.entryEnd(index));
  }

  largeValueAt(leaf: Node, index: number): LargeValue | undefined {
    const { records } = this.nodes;
    return leaf.isExternal(index)
      ? new LargeValue(records, linkAt(records, leaf, index))
      : undefined;
  }

  diff(later: OpenCollection | undefined, sameValue?: SameValue): Iterable<Difference> {
    return diffTrees(this.tree, later?.tree, sameValue);
  }

  outline(): Tree {
    return this.tree;
  }
}

export function collectionHeaderAt(nodes: NodeStore, leaf: Node, index: number): CollectionHeader {
  return decodeCollectionHeader(copyValueAt(nodes, leaf, index), nodes.records.addressBytes);
}

/**
 * Starts the name of a collection that is attached to another, as an index is. No user's name has
 * a lone surrogate. It is stored as a byte that UTF-8 never has, and that sorts last.
 */
export const ATTACHED = '\udcff';
const ATTACHED_BYTE = 0xff;
const FIRST_ATTACHED: ByteSpan = spanOf(Uint8Array.of(ATTACHED_BYTE));

export function encodeCollectionName(name: string): Uint8Array {
  if (!name.startsWith(ATTACHED)) return encodeUtf8(name);
  return new ByteWriter()
    .uint8(ATTACHED_BYTE)
    .append(encodeUtf8(name.slice(1)))
    .view();
}

export function decodeCollectionName(bytes: Uint8Array): string {
  if (bytes[0] !== ATTACHED_BYTE) return readUtf8(bytes, 0, bytes.length);
  return ATTACHED + readUtf8(bytes, 1, bytes.length);
}

export function collectionNameAt(leaf: Node, index: number): string {
  return decodeCollectionName(leaf.key(index));
}

export function holdsAttached(catalog: Tree): boolean {
  return catalog.cursor().rank(FIRST_ATTACHED) < catalog.size;
}

/** The tree of collection headers by name: the root of everything in one revision. */
export class CatalogTree {
  readonly nodes: NodeStore;
  readonly algorithmOf: AlgorithmOf;
  readonly tree: Tree;
  /** The collections that have been asked for. */
  opened: Map<string, OpenCollection> = new Map();
  #hasAttached: boolean = false;
  /** Every call on a collection asks for its declarations, so it is remembered where there are none. */
  #absent: Set<string> | undefined = undefined;
  /** The version of the tree that those two are true of. */
  #version: number = -1;

  constructor(nodes: NodeStore, algorithmOf: AlgorithmOf, root: Root | undefined) {
    this.nodes = nodes;
    this.algorithmOf = algorithmOf;
    this.tree = nodes.tree(root);
  }

  get size(): number {
    return this.tree.size;
  }

  get hasAttached(): boolean {
    if (this.#version === this.tree.version) return this.#hasAttached;
    this.#hasAttached = holdsAttached(this.tree);
    this.#absent = undefined;
    this.#version = this.tree.version;
    return this.#hasAttached;
  }

  find(name: string): OpenCollection | undefined {
    return this.opened.get(name) ?? this.#open(name);
  }

  *collections(): Generator<[string, OpenCollection], void> {
    for (const name of entriesWithPrefix(this.tree, NO_BYTES, collectionNameAt)) {
      const collection = this.find(name);
      if (collection === undefined)
        throw corrupt(`the catalog cannot find ${renderValue(name)} in it`);
      yield [name, collection];
    }
  }

  #open(name: string): OpenCollection | undefined {
    if (this.#version === this.tree.version && this.#absent?.has(name)) return undefined;
    const leaf = this.tree.find(spanOf(encodeCollectionName(name)));
    if (leaf === undefined) {
      if (name.startsWith(ATTACHED)) (this.#absent ??= new Set()).add(name);
      return undefined;
    }
    const header = collectionHeaderAt(this.nodes, leaf, this.tree.foundIndex);
    const collection = new OpenCollection(this, header);
    this.opened.set(name, collection);
    return collection;
  }
}
