import {
  type Address,
  ByteWriter,
  FIRST_DIRECTORY_LEVEL,
  isChildLevel,
  type KeyOrder,
  type Node,
} from '@treering/core';
import { chunksOf, linkAt, type PageVisitor, readChunk, type Root } from '@treering/store';
import type { Audit, Reference } from './audit';
import type { Place } from './findings';
import { type Bounds, childBounds, disorderIn, UNBOUNDED } from './key-order';

/** Longer values are checked chunk by chunk, and never held whole. */
export const MAX_DECODED_BYTES = 16 * 1024 * 1024;

export interface LeafEntry {
  readonly leaf: Node;
  readonly index: number;
  readonly address: Address;
  /** Absent if it is damaged, too long, or was audited in a later revision. */
  readonly value: Uint8Array | undefined;
}

/** What differs from one tree to the next. */
export interface TreeRules {
  readonly place: Place;
  /** Absent if the comparator is not known. */
  readonly order: KeyOrder | undefined;
  readonly hasDirectories?: boolean;
  /** For a tree whose values lead on to other records, and so must be read at any size. */
  readonly needsValues?: boolean;
  /** What else is wrong with where a node's keys lie. */
  misplacement?(node: Node, parent: Node | undefined): string | undefined;
  entry(entry: LeafEntry): void;
}

/** Audits a tree's nodes and large values. Levels fall, so it recurses 255 deep at most. */
export class TreeAudit {
  readonly #audit: Audit;
  readonly #rules: TreeRules;

  constructor(audit: Audit, rules: TreeRules) {
    this.#audit = audit;
    this.#rules = rules;
  }

  run(root: Root | undefined, parentBirth: number): void {
    if (root === undefined) return;
    this.#subtree({ address: root.address, size: root.count, parentBirth }, UNBOUNDED, undefined);
  }

  #subtree(reference: Reference, bounds: Bounds, parent: Node | undefined): void {
    const audit = this.#audit;
    const { place, hasDirectories } = this.#rules;
    const { address, size } = reference;
    const node = audit.record(place, reference, (visit: PageVisitor): Node =>
      audit.nodes.read(address, visit),
    );
    if (node === undefined) return;
    const { level, total } = node;
    if (parent !== undefined && !isChildLevel(parent.level, level)) {
      const what = `level ${level} cannot be under ${parent.level}`;
      return audit.reportGap('structure', place, address, what);
    }
    if (level >= FIRST_DIRECTORY_LEVEL && !hasDirectories) {
      return audit.reportGap('structure', place, address, 'a sorted tree holds a directory');
    }
    if (total !== size) {
      audit.report('count', place, address, `it holds ${total} entries instead of ${size}`);
    }
    const disorder = this.#disorder(node, bounds, parent);
    if (disorder !== undefined) audit.report('order', place, address, disorder);

    let hasLinks = !node.isLeaf;
    for (let index = 0; index < node.count; index++) {
      hasLinks ||= node.isExternal(index);
      const child = node.isLeaf ? undefined : node.childAddress(index);
      if (child === undefined) {
        this.#rules.entry({ leaf: node, index, address, value: this.#value(node, index, address) });
      } else {
        const below = { address: child, size: node.childCount(index), parentBirth: address.birth };
        this.#subtree(below, childBounds(node, index, bounds), node);
      }
    }
    audit.expectLinks(place, address, hasLinks);
    audit.nodes.cache.recycle(node);
  }

  #disorder(node: Node, bounds: Bounds, parent: Node | undefined): string | undefined {
    try {
      const disorder = disorderIn(node, this.#rules.order, bounds);
      return disorder ?? this.#rules.misplacement?.(node, parent);
    } catch (error) {
      // A user's codec may throw anything at bytes that it did not write.
      return `its keys cannot be compared: ${String(error)}`;
    }
  }

  #value(leaf: Node, index: number, leafAddress: Address): Uint8Array | undefined {
    if (!leaf.isExternal(index)) {
      return leaf.bytes.subarray(leaf.payloadStart(index), leaf.entryEnd(index));
    }
    const audit = this.#audit;
    const { records } = audit.nodes;
    const { place, needsValues } = this.#rules;
    const link = audit.follow('damage', place, leafAddress, () => linkAt(records, leaf, index));
    if (link === undefined) return undefined;
    const { address, sizeBytes } = link;
    const reference = { address, size: sizeBytes, parentBirth: leafAddress.birth };
    if (!address.hasLinks) {
      return audit.record(place, reference, (visit: PageVisitor) =>
        readChunk(records, link, visit),
      );
    }

    const chunks = audit.record(place, reference, (visit: PageVisitor) =>
      chunksOf(records, link, visit),
    );
    if (chunks === undefined) return undefined;
    let whole = needsValues || sizeBytes <= MAX_DECODED_BYTES ? new ByteWriter() : undefined;
    for (const chunk of chunks) {
      const part = { address: chunk.address, size: chunk.sizeBytes, parentBirth: address.birth };
      const bytes = audit.record(place, part, (visit: PageVisitor) =>
        readChunk(records, chunk, visit),
      );
      audit.expectLinks(place, chunk.address, false);
      whole = bytes && whole?.append(bytes);
    }
    return whole?.view();
  }
}
