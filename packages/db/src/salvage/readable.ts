import {
  type Address,
  compareBytes,
  hasCode,
  isChildLevel,
  type Node,
  type TreeringError,
} from '@treering/core';
import { copyValueAt, linkAt, type NodeStore, type Root } from '@treering/store';
import { childrenInRemains } from './remains';

/** The stored keys from `low` up to, but without, `high`. An absent bound is open. */
export interface Span {
  readonly low?: Uint8Array;
  readonly high?: Uint8Array;
}

/** An entry whose leaf and value have both passed their checks. */
export interface Found {
  readonly type: 'entry';
  readonly leaf: Node;
  readonly index: number;
  readonly key: Uint8Array;
  /** As it is stored: encoded, and perhaps compressed. */
  readonly value: Uint8Array;
  /** Whether the way to it led past a damaged branch. */
  readonly isRelinked: boolean;
}

/** Entries that cannot be read. */
export interface Gap {
  readonly type: 'gap';
  /** Absent if no checked node says which keys they had. */
  readonly span: Span | undefined;
  readonly entries: number;
  readonly page: number;
  /** Where only a large value is lost, its key is still known. */
  readonly entry?: Pick<Found, 'leaf' | 'index'>;
}

export type Piece = Found | Gap;

/** Knows the way past lost branches of the latest revision. */
export interface Guide {
  /** The subtrees that lay under a lost branch, in order, if all of them have been found. */
  childrenOf(branch: Root): Root[] | undefined;
  /** Told of each node that the reading comes to. */
  visit(address: Address): void;
}

/** A bad sector is as good a reason to go on as a bad checksum. */
export function isDamage(error: unknown): error is TreeringError {
  return hasCode(error, 'CORRUPT') || hasCode(error, 'IO');
}

/** The result, or nothing if what it needs is damaged. */
export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (isDamage(error)) return undefined;
    throw error;
  }
}

/** The node, if it is sound and is what its parent says. */
export function readChild(
  nodes: NodeStore,
  root: Root,
  parentLevel: number | undefined,
): Node | undefined {
  const node = unlessDamaged((): Node => nodes.read(root.address));
  const fits =
    node?.total === root.count &&
    (parentLevel === undefined || isChildLevel(parentLevel, node.level));
  return fits ? node : undefined;
}

export function childOf(branch: Node, index: number): Root {
  return { address: branch.childAddress(index) as Address, count: branch.childCount(index) };
}

export function spanOfChild(branch: Node, index: number, span: Span): Span {
  return {
    low: index === 0 ? span.low : branch.key(index),
    high: index === branch.count - 1 ? span.high : branch.key(index + 1),
  };
}

/**
 * A tree's entries and gaps in their stored order. It compares no keys, and so needs no comparator,
 * unless `wanted` has a bound: that is only for trees whose keys sort by their bytes.
 */
export function readTree(
  nodes: NodeStore,
  root: Root | undefined,
  wanted: Span = {},
  guide?: Guide,
): Iterable<Piece> {
  return root === undefined
    ? []
    : new TreeReading(nodes, wanted, guide).subtree(root, {}, undefined);
}

class TreeReading {
  readonly #nodes: NodeStore;
  readonly #wanted: Span;
  readonly #guide: Guide | undefined;

  constructor(nodes: NodeStore, wanted: Span, guide: Guide | undefined) {
    this.#nodes = nodes;
    this.#wanted = wanted;
    this.#guide = guide;
  }

  /** Without a span, the subtree lay under a damaged branch, whose keys are lost. */
  *subtree(root: Root, span: Span | undefined, parentLevel: number | undefined): Generator<Piece> {
    this.#guide?.visit(root.address);
    const node = readChild(this.#nodes, root, parentLevel);
    if (node === undefined) return yield* this.#damaged(root, span, parentLevel);
    if (node.isLeaf) yield* this.#entries(node, span);
    else yield* this.#children(node, span);
  }

  *#children(branch: Node, span: Span | undefined): Generator<Piece> {
    for (let index = 0; index < branch.count; index++) {
      const within = span && spanOfChild(branch, index, span);
      if (within !== undefined && !this.#isWanted(within)) continue;
      yield* this.subtree(childOf(branch, index), within, branch.level);
    }
  }

  *#entries(leaf: Node, span: Span | undefined): Generator<Piece> {
    const { low, high } = this.#wanted;
    for (let index = 0; index < leaf.count; index++) {
      const key = leaf.key(index);
      if ((low && compareBytes(key, low) < 0) || (high && compareBytes(key, high) >= 0)) continue;
      const value = unlessDamaged((): Uint8Array => copyValueAt(this.#nodes, leaf, index));
      if (value !== undefined) {
        yield { type: 'entry', leaf, index, key, value, isRelinked: span === undefined };
        continue;
      }
      const link = unlessDamaged(() => linkAt(this.#nodes.records, leaf, index));
      const onlyThisKey = { low: key, high: Uint8Array.of(...key, 0) };
      const gap = this.#gap(
        { address: link?.address ?? (leaf.address as Address), count: 1 },
        onlyThisKey,
      );
      yield { ...gap, entry: { leaf, index } };
    }
  }

  *#damaged(root: Root, span: Span | undefined, parentLevel: number | undefined): Generator<Piece> {
    // Remains are not searched within remains, where a branch could lead back to itself.
    const mayBeBranch = span !== undefined && parentLevel !== 1 && root.address.hasLinks;
    const children =
      this.#guide?.childrenOf(root) ??
      (mayBeBranch && unlessDamaged(() => childrenInRemains(this.#nodes, root)));
    if (!children) yield this.#gap(root, span);
    else for (const child of children) yield* this.subtree(child, undefined, undefined);
  }

  #gap({ address, count }: Root, span: Span | undefined): Gap {
    const { low, high } = this.#wanted;
    const clipped = span && {
      low: !low || (span.low && compareBytes(span.low, low) > 0) ? span.low : low,
      high: !high || (span.high && compareBytes(span.high, high) < 0) ? span.high : high,
    };
    const page = Math.floor(this.#nodes.records.pageOf(address));
    return { type: 'gap', span: clipped, entries: count, page };
  }

  #isWanted(span: Span): boolean {
    const { low, high } = this.#wanted;
    const isBelow = low && span.high && compareBytes(span.high, low) <= 0;
    const isAbove = high && span.low && compareBytes(span.low, high) >= 0;
    return !isBelow && !isAbove;
  }
}
