import {
  encodeUtf8,
  NO_BYTES,
  type Node,
  readUtf8,
  type ShapeHolder,
  spanOf,
  type Tree,
  UNKNOWN_ORDER,
} from '@treering/core';
import { entriesWithPrefix } from '../records/internal-tree';
import { copyValueAt } from '../records/large-values';
import type { NodeStore } from '../records/node-store';
import type { Root } from '../records/root';
import {
  type CollectionHeader,
  type CollectionSpec,
  decodeCollectionHeader,
} from './collection-header';

/** A collection as one revision, or one transaction, has it. */
export class StoredCollection implements ShapeHolder {
  /** As it was read. A transaction changes the tree and the shapes, and writes a new header. */
  readonly header: CollectionHeader;
  readonly spec: CollectionSpec;
  readonly nodes: NodeStore;
  readonly tree: Tree;
  shapes: Uint8Array;

  constructor(nodes: NodeStore, header: CollectionHeader) {
    this.header = header;
    this.spec = header.spec;
    this.nodes = nodes;
    this.tree = nodes.tree(header.root);
    this.shapes = header.shapes;
    if (this.spec.customKeyOrder || this.spec.customValueOrder) this.tree.order = UNKNOWN_ORDER;
  }
}

export function collectionHeaderAt(nodes: NodeStore, leaf: Node, index: number): CollectionHeader {
  return decodeCollectionHeader(copyValueAt(nodes, leaf, index), nodes.records.addressBytes);
}

export function collectionNameAt(leaf: Node, index: number): string {
  const key = leaf.key(index);
  return readUtf8(key, 0, key.length);
}

/** The tree of collection headers by name: the root of everything in one revision. */
export class Catalog {
  readonly nodes: NodeStore;
  readonly tree: Tree;
  /** The collections that have been asked for. */
  opened: Map<string, StoredCollection> = new Map();

  constructor(nodes: NodeStore, root: Root | undefined) {
    this.nodes = nodes;
    this.tree = nodes.tree(root);
  }

  find(name: string): StoredCollection | undefined {
    return this.opened.get(name) ?? this.#open(name);
  }

  names(): string[] {
    return [...entriesWithPrefix(this.tree, NO_BYTES, collectionNameAt)];
  }

  #open(name: string): StoredCollection | undefined {
    const leaf = this.tree.find(spanOf(encodeUtf8(name)));
    if (leaf === undefined) return undefined;
    const header = collectionHeaderAt(this.nodes, leaf, this.tree.foundIndex);
    const collection = new StoredCollection(this.nodes, header);
    this.opened.set(name, collection);
    return collection;
  }
}
