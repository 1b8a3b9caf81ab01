// The one place that knows which records hold addresses, and of what kind.
//
//   header ─┬─ catalog ──────── a tree for each collection
//           ├─ revision tree ── a catalog for each kept or tagged revision
//           ├─ copied-pages tree
//           ├─ list of the log's segments, whose pages are no records
//           └─ commit record ── the one before it, and so on: the free list
//
//   tree:   node ── node ── leaf ─┬─ chunk
//                                 └─ chunk list ── chunks
//
// A walk yields references and reads nothing by itself. Its visitor enters those that it wants to
// go on from, so it can pass over a subtree, pause between records, or carry on after damage.
import { type Address, isChildLevel, type Node, peekChild } from '@treering/core';
import { readSegments } from '../log/segments';
import type { Header } from '../pages/header';
import { chunksOf, linkAt, readChunk, type ValueLink } from '../pages/large-values';
import type { NodeStore } from '../pages/node-store';
import { type PageVisitor, RECORD_KIND } from '../pages/records';
import type { Root } from '../pages/root';
import { collectionHeaderAt } from '../revisions/catalog';
import { revisionAt } from '../revisions/history';
import { readCommitRecord } from '../space/free-list';

/** The stored keys from `low` up to, but without, `high`. An absent bound is open. */
export interface Span {
  readonly low?: Uint8Array;
  readonly high?: Uint8Array;
}

type Role = 'node' | 'chunkList' | 'chunk' | 'commitRecord' | 'segmentList';

/** Stands for the address of a node that only a draft has. It is younger than any commit. */
const UNSTORED: Address = {
  offset: 0,
  birth: Infinity,
  runPages: 0,
  hasLinks: true,
  checksum: 0,
  tag: undefined,
};

/** A record as its parent describes it. It is read from the device, and never through the cache. */
export class Reference {
  readonly nodes: NodeStore;
  readonly role: Role;
  readonly address: Address;
  /** The entries under a node, or the bytes of a value or chunk. */
  readonly size: number;
  readonly parent: Reference | undefined;
  /** Which of its parent's entries or chunks it is. */
  readonly index: number;
  /** Once it has been read, if it is a node. A stored one is a private copy, which stays valid. */
  node: Node | undefined = undefined;
  /** Whether it is a node with the envelope of a value, as `restore` wrote them in 0.1.0. */
  isUnmarked: boolean = false;
  #isEntered: boolean = false;
  #links: Reference[] | undefined = undefined;

  constructor(
    nodes: NodeStore,
    role: Role,
    { address, count }: Root,
    parent: Reference | undefined = undefined,
    index: number = 0,
  ) {
    this.nodes = nodes;
    this.role = role;
    this.address = address;
    this.size = count;
    this.parent = parent;
    this.index = index;
  }

  /** To a node of a tree in use, which may be unloaded, or not stored yet. */
  static toNode(nodes: NodeStore, node: Node, parent?: Reference, index?: number): Reference {
    const root = { address: node.address ?? UNSTORED, count: node.total };
    const reference = new Reference(nodes, 'node', root, parent, index);
    if (node.address === undefined) reference.node = node;
    return reference;
  }

  /** To the large value of a leaf's entry. */
  static toValue(nodes: NodeStore, leaf: Node, index: number, parent?: Reference): Reference {
    const { address, sizeBytes } = linkAt(nodes.records, leaf, index);
    const role = address.hasLinks ? 'chunkList' : 'chunk';
    return new Reference(nodes, role, { address, count: sizeBytes }, parent, index);
  }

  get isStored(): boolean {
    return this.address !== UNSTORED;
  }

  get page(): number {
    return Math.floor(this.nodes.records.pageOf(this.address));
  }

  get depth(): number {
    return this.parent === undefined ? 0 : this.parent.depth + 1;
  }

  /** How many of its tree's entries come before it. */
  get position(): number {
    const { parent, index } = this;
    if (parent?.node === undefined) return parent?.position ?? 0;
    return parent.position + (parent.node.isLeaf ? index : parent.node.countBefore(index));
  }

  /** How many of its tree's entries it belongs to. */
  get entries(): number {
    return this.role === 'node' ? this.size : 1;
  }

  /** The keys that a node's parents leave to it. */
  get span(): Span {
    const { parent, index } = this;
    if (parent?.node === undefined) return {};
    const { low, high } = parent.span;
    return {
      low: index === 0 ? low : parent.node.key(index),
      high: index === parent.node.count - 1 ? high : parent.node.key(index + 1),
    };
  }

  /** Reads a node, checked against its address alone. */
  readNode(visit?: PageVisitor): Node {
    if (this.node !== undefined) return this.node;
    this.node = this.nodes.read(this.address, visit);
    this.isUnmarked = this.nodes.records.lastKind === RECORD_KIND.other;
    return this.node;
  }

  /** Reads a node, which must also fit under its parent. Levels fall, so no tree can circle. */
  openNode(visit?: PageVisitor): Node {
    const node = this.readNode(visit);
    const problem = this.wrongLevel(node) ?? this.wrongCount(node);
    if (problem !== undefined) throw this.nodes.damage(this.address, problem);
    return node;
  }

  wrongLevel({ level }: Node): string | undefined {
    const above = this.parent?.node?.level;
    if (above === undefined || isChildLevel(above, level)) return undefined;
    return `level ${level} cannot be under ${above}`;
  }

  wrongCount({ total }: Node): string | undefined {
    return total === this.size ? undefined : `it holds ${total} entries instead of ${this.size}`;
  }

  /** Valid only until the next read. */
  readChunk(visit?: PageVisitor): Uint8Array {
    return readChunk(this.nodes.records, { address: this.address, sizeBytes: this.size }, visit);
  }

  /** Reads the record, and returns what it links to within its own tree or chain. */
  links(visit?: PageVisitor): Reference[] {
    return (this.#links ??= this.#readLinks(visit));
  }

  /** Reads the record, and has the walk go on to what it links to. */
  enter(visit?: PageVisitor): void {
    this.links(visit);
    this.#isEntered = true;
  }

  /** Returns where the walk goes on, and forgets it, or the root would end up holding the tree. */
  leave(): readonly Reference[] {
    const links = this.#isEntered ? this.#links : undefined;
    this.#links = undefined;
    return links ?? [];
  }

  #readLinks(visit: PageVisitor | undefined): Reference[] {
    const { nodes, address } = this;
    if (this.role === 'chunk') {
      this.readChunk(visit);
      return [];
    }
    if (this.role === 'segmentList') {
      readSegments(nodes.records, address, visit);
      return [];
    }
    if (this.role === 'chunkList') {
      return chunksOf(nodes.records, { address, sizeBytes: this.size }, visit).map(
        ({ address, sizeBytes }: ValueLink, index: number): Reference =>
          new Reference(nodes, 'chunk', { address, count: sizeBytes }, this, index),
      );
    }
    if (this.role === 'commitRecord') {
      const { previous } = readCommitRecord(nodes.records, address, visit);
      return previous ? [new Reference(nodes, this.role, { address: previous, count: 0 })] : [];
    }
    // A visitor that has read the node has judged its fit too.
    const node = this.node ?? this.openNode(visit);
    const links: Reference[] = [];
    for (let index = 0; index < node.count; index++) {
      if (!node.isLeaf) links.push(Reference.toNode(nodes, peekChild(node, index), this, index));
      else if (node.isExternal(index)) links.push(Reference.toValue(nodes, node, index, this));
    }
    return links;
  }
}

/** Each record before those that it links to, in key order. */
export function* walk(first: Reference | undefined): Generator<Reference, void> {
  for (const stack = [first]; (first = stack.pop());) {
    yield first;
    const links = first.leave();
    for (let index = links.length - 1; index >= 0; index--) stack.push(links[index]);
  }
}

export function walkTree(nodes: NodeStore, root: Root | undefined): Generator<Reference, void> {
  return walk(root && new Reference(nodes, 'node', root));
}

/** Newest record first. */
export function walkFreeList(nodes: NodeStore, header: Header): Generator<Reference, void> {
  const address = header.freeListLast;
  return walk(address && new Reference(nodes, 'commitRecord', { address, count: 0 }));
}

/** All that a header reaches. Kept revisions share records, which then come more than once. */
export function* walkCommit(nodes: NodeStore, header: Header): Generator<Reference, void> {
  const { addressBytes } = nodes.records;
  const walkCatalog = (root: Root | undefined): Iterable<Reference> =>
    withNested(walkTree(nodes, root), (leaf: Node, index: number) =>
      walkTree(nodes, collectionHeaderAt(nodes, leaf, index).root),
    );
  yield* walkCatalog(header.catalog);
  yield* walkTree(nodes, header.copiedPages);
  yield* withNested(walkTree(nodes, header.history), (leaf: Node, index: number) =>
    walkCatalog(revisionAt(leaf, index, addressBytes)?.catalog),
  );
  if (header.log) yield new Reference(nodes, 'segmentList', { address: header.log, count: 0 });
  yield* walkFreeList(nodes, header);
}

/** Follows each leaf that the visitor has read with the trees that its entries name. */
function* withNested(
  outer: Iterable<Reference>,
  nested: (leaf: Node, index: number) => Iterable<Reference>,
): Generator<Reference, void> {
  for (const record of outer) {
    yield record;
    const { node } = record;
    for (let index = 0; node?.isLeaf && index < node.count; index++) yield* nested(node, index);
  }
}
