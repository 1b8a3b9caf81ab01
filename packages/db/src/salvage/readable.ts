import { type Address, compareBytes, hasCode, type Node, type TreeringError } from '@treering/core';
import {
  copyValueAt,
  linkAt,
  type NodeStore,
  type Reference,
  type Root,
  type Span,
  walkTree,
} from '@treering/store';
import { childrenInRemains } from './remains';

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
export function tryOpen(record: Reference): Node | undefined {
  return unlessDamaged((): Node => record.openNode());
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
  return new TreeReading(nodes, wanted, guide).subtree(root, false);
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

  /** A relinked subtree lay under a damaged branch, whose keys are lost. */
  *subtree(root: Root | undefined, isRelinked: boolean): Generator<Piece> {
    for (const record of walkTree(this.#nodes, root)) {
      const span = isRelinked ? undefined : record.span;
      if (span !== undefined && !this.#isWanted(span)) continue;
      this.#guide?.visit(record.address);
      const node = tryOpen(record);
      if (node === undefined) yield* this.#damaged(record, span);
      else if (node.isLeaf) yield* this.#entries(node, span);
      else record.enter();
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

  *#damaged({ address, size, parent }: Reference, span: Span | undefined): Generator<Piece> {
    const root = { address, count: size };
    // Remains are not searched within remains, where a branch could lead back to itself.
    const mayBeBranch = span !== undefined && parent?.node?.level !== 1 && address.hasLinks;
    const children =
      this.#guide?.childrenOf(root) ??
      (mayBeBranch && unlessDamaged(() => childrenInRemains(this.#nodes, root)));
    if (!children) yield this.#gap(root, span);
    else for (const child of children) yield* this.subtree(child, true);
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
