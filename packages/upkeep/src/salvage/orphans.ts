// An orphan is a live node whose parent is lost. It must lie under one of the holes, which are the
// lost nodes, so it belongs to a hole if it could lie under no other.

import {
  type Address,
  compareBytes,
  equalBytes,
  FIRST_DIRECTORY_LEVEL,
  type Node,
} from '@treering/core';
import { KINDS, sortsByBytes } from '@treering/kinds';
import {
  type CollectionHeader,
  collectionNameAt,
  copyValueAt,
  decodeCollectionHeader,
  encodeCollectionHeader,
  firstDataPage,
  type NodeStore,
  PageSet,
  Reference,
  type Root,
  type Span,
} from '@treering/store/records';
import type { Task } from '../base/task';
import { unlessDamaged } from '../base/whole-file';
import type { DamagedFile } from './damaged-file';
import { claimedAddress, tryOpen } from './readable';

/** Whose tree a node is part of, where that is known. */
export type Owner = NamedHeader | 'catalog' | undefined;

export interface Orphan {
  readonly root: Root;
  readonly level: number;
  readonly isCatalog: boolean;
  /** The outermost keys that can be read. */
  readonly first: Uint8Array | undefined;
  readonly last: Uint8Array | undefined;
  /** The first pages of its nodes, once it has been surveyed. */
  readonly pages: PageSet;
}

export class Hole {
  readonly root: Root;
  readonly owner: Owner;
  readonly #span: Span;
  readonly #parentLevel: number;
  readonly #orphans: Orphan[] = [];
  #missing: number;

  constructor(root: Root, owner: Owner, span: Span, parentLevel: number) {
    this.root = root;
    this.owner = owner;
    this.#span = span;
    this.#parentLevel = parentLevel;
    this.#missing = root.count;
  }

  /** False only if the orphan cannot lie under it. */
  admits({ root, level, isCatalog, first, last }: Orphan): boolean {
    const { owner } = this;
    const isPossible =
      isCatalog === (owner === 'catalog') &&
      root.count <= this.#missing &&
      root.address.birth <= this.root.address.birth &&
      level < this.#parentLevel - 1;
    if (!isPossible) return false;
    const isDirectory = level >= FIRST_DIRECTORY_LEVEL;
    if (isDirectory && typeof owner === 'object' && !KINDS[owner.header.spec.kind].isHashed) {
      return false;
    }
    if (!this.#sortsByBytes) return true;
    const { low, high } = this.#span;
    const isBelow = low && first && compareBytes(first, low) < 0;
    const isAbove = high && last && compareBytes(last, high) >= 0;
    return !isBelow && !isAbove;
  }

  take(orphan: Orphan): void {
    this.#orphans.push(orphan);
    this.#missing -= orphan.root.count;
  }

  /** Its orphans in order, if they hold all its entries and that order is certain. */
  children(): Root[] | undefined {
    if (this.#missing > 0 || !this.#sortsByBytes) return undefined;
    const ranges: { root: Root; first: Uint8Array; last: Uint8Array }[] = [];
    for (const { root, first, last } of this.#orphans) {
      if (first === undefined || last === undefined) return undefined;
      ranges.push({ root, first, last });
    }
    ranges.sort((a, b): number => compareBytes(a.first, b.first));
    const overlaps = ranges.some(
      ({ first }, index: number) => index > 0 && compareBytes(ranges[index - 1].last, first) >= 0,
    );
    return overlaps ? undefined : ranges.map(({ root }): Root => root);
  }

  get #sortsByBytes(): boolean {
    const { owner } = this;
    return owner === 'catalog' || (owner !== undefined && sortsByBytes(owner.header.spec));
  }
}

export function describeOrphan(nodes: NodeStore, node: Node, mayBeCatalog: boolean): Orphan {
  const record = new Reference(nodes, 'node', referenceTo(node));
  const [left, right] = [edgeOf(record, node, 0), edgeOf(record, node, -1)];

  const isCatalog = [left, right].some(
    (edge: Node): boolean => mayBeCatalog && edge.isLeaf && headersIn(nodes, edge) !== undefined,
  );
  // The first key of a branch has no meaning.
  const keyAt = (edge: Node, index: number): Uint8Array | undefined =>
    edge.isLeaf || edge.count > 1 ? edge.key(index) : undefined;
  return {
    root: referenceTo(node),
    level: node.level,
    isCatalog,
    first: keyAt(left, left.isLeaf ? 0 : 1),
    last: keyAt(right, right.count - 1),
    pages: new PageSet(),
  };
}

/** The lowest readable node along one side. */
function edgeOf(record: Reference, node: Node, side: 0 | -1): Node {
  const link = node.isLeaf ? undefined : record.links().at(side);
  const child = link && tryOpen(link);
  return link && child ? edgeOf(link, child, side) : node;
}

// Finds nodes by their envelopes, without a parent.

export interface NamedHeader {
  readonly name: string;
  readonly header: CollectionHeader;
}

/** Every whole node of a collection or catalog, live or dead, that lies in a wanted page. */
export async function* scanNodes(
  { nodes, header }: DamagedFile,
  task: Task,
  isWanted: (page: number) => boolean,
): AsyncGenerator<Reference, void> {
  const { device, pageBytes } = nodes.records;
  const endPage = Math.min(header.endPage, Math.floor(device.size() / pageBytes));
  for (let page = firstDataPage(pageBytes); page < endPage; page++) {
    const record = isWanted(page) ? nodeAt(nodes, page) : undefined;
    if (record !== undefined) yield record;
    if (!task.isPauseDue) continue;
    task.report('searching', page, endPage);
    await task.pause();
  }
}

/** Version 0.1.0's `restore` gave nodes the envelope of a value, so those are tried as well. */
export function nodeAt(nodes: NodeStore, page: number): Reference | undefined {
  return unlessDamaged((): Reference | undefined => {
    const address = claimedAddress(nodes.records, page);
    if (address === undefined) return undefined;
    const node = nodes.read(address);
    return Object.assign(new Reference(nodes, 'node', referenceTo(node)), { node });
  });
}

export function referenceTo(node: Node): Root {
  return { address: node.address as Address, count: node.total };
}

/** The collections that a leaf lists, if it has the exact form of a catalog's. */
export function headersIn(nodes: NodeStore, leaf: Node): NamedHeader[] | undefined {
  const { addressBytes, pageBytes } = nodes.records;
  const headers: NamedHeader[] = [];
  for (let index = 0; index < leaf.count; index++) {
    const listed = unlessDamaged((): NamedHeader | undefined => {
      const bytes = copyValueAt(nodes, leaf, index);
      const header = decodeCollectionHeader(bytes, addressBytes);
      const isExact =
        equalBytes(encodeCollectionHeader(header, addressBytes), bytes) &&
        header.spec.keyCodec + header.spec.valueCodec !== '' &&
        (header.root?.address.offset ?? 0) % pageBytes === 0;
      return isExact ? { name: collectionNameAt(leaf, index), header } : undefined;
    });
    if (listed === undefined) return undefined;
    headers.push(listed);
  }
  return headers;
}
