import { type Address, isChildLevel, type Node } from '@treering/core';
import type { Header } from '../records/header';
import { chunksOf, linkAt, readChunk } from '../records/large-values';
import type { NodeStore } from '../records/node-store';
import type { PageVisitor } from '../records/record-reader';
import { collectionHeaderAt } from '../revisions/catalog';
import { revisionAt } from '../revisions/history';
import { readCommitRecord } from '../space/free-list';

export interface RecordVisitor {
  /** Whether to read this record and go on to those that it links to. */
  enter(address: Address): boolean;
  readonly page?: PageVisitor;
  /** The record entered last has been read and found sound. */
  checked?(): void;
}

/** Reads the records that a header reaches, from the device and not the cache. */
export class RecordWalk {
  readonly #nodes: NodeStore;
  readonly #visitor: RecordVisitor;

  constructor(nodes: NodeStore, visitor: RecordVisitor) {
    this.#nodes = nodes;
    this.#visitor = visitor;
  }

  header(header: Header): void {
    const { records } = this.#nodes;
    this.catalog(header.catalog?.address);
    this.tree(header.copiedPages?.address);
    this.tree(header.history?.address, (leaf: Node, index: number): void => {
      this.catalog(revisionAt(leaf, index, records.addressBytes)?.catalog?.address);
    });
    for (let next = header.freeListLast; next !== undefined && this.#visitor.enter(next);) {
      next = readCommitRecord(records, next, this.#visitor.page).previous;
      this.#visitor.checked?.();
    }
  }

  catalog(root: Address | undefined): void {
    this.tree(root, (leaf: Node, index: number): void => {
      this.tree(collectionHeaderAt(this.#nodes, leaf, index).root?.address);
    });
  }

  /** `onEntry` sees each entry of the leaves entered, unless its value is a record passed over. */
  tree(
    address: Address | undefined,
    onEntry?: (leaf: Node, index: number) => void,
    parentLevel?: number,
  ): void {
    if (address === undefined || !this.#visitor.enter(address)) return;
    const node = this.#nodes.read(address, this.#visitor.page);
    if (parentLevel !== undefined && !isChildLevel(parentLevel, node.level)) {
      throw this.#nodes.damage(address, `level ${node.level} cannot be under ${parentLevel}`);
    }
    this.#visitor.checked?.();
    for (let index = 0; index < node.count; index++) {
      if (!node.isLeaf) this.tree(node.childAddress(index), onEntry, node.level);
      else if (!node.isExternal(index) || this.#value(node, index)) onEntry?.(node, index);
    }
    this.#nodes.cache.recycle(node);
  }

  #value(leaf: Node, index: number): boolean {
    const { records } = this.#nodes;
    const visitor = this.#visitor;
    const link = linkAt(records, leaf, index);
    if (!visitor.enter(link.address)) return false;
    const chunks = chunksOf(records, link, visitor.page);
    if (link.address.hasLinks) visitor.checked?.();
    for (const chunk of chunks) {
      if (chunk !== link && !visitor.enter(chunk.address)) continue;
      readChunk(records, chunk, visitor.page);
      visitor.checked?.();
    }
    return true;
  }
}
