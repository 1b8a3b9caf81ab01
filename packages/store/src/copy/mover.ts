import {
  type Address,
  isChildLevel,
  linkChild,
  type Node,
  ownNode,
  type Payload,
  peekChild,
  type Tree,
  trySetPayload,
} from '@treering/core';
import type { PageDraft } from '../commit/page-draft';
import type { Extent } from '../records/geometry';
import { chunksOf, linkAt, readChunk, type ValueLink } from '../records/large-values';
import type { NodeStore } from '../records/node-store';

/** What one step of a compaction may still do. */
export class Budget {
  writePages: number;
  readPages: number;

  constructor(writePages: number, readPages: number) {
    this.writePages = writePages;
    this.readPages = readPages;
  }

  get isSpent(): boolean {
    return this.writePages <= 0 || this.readPages <= 0;
  }
}

export interface MoveRules {
  /** Records with a page from this one on are moved. */
  readonly fromPage: number;
  /** Records born by this commit stay, as a pin would keep their old pages beside the new. */
  readonly sharedUpTo: number;
  /** Chunks born after this commit stay, so that a value resumed in a later step comes to an end. */
  readonly settledAfter: number;
}

/**
 * Moves a tree's records away from the end of the file by copying them, and with them their paths.
 * Which pages they get is up to the allocator. It works on any tree, as it never looks at a key.
 */
export class Mover {
  readonly #nodes: NodeStore;
  readonly #draft: PageDraft;
  readonly #rules: MoveRules;
  readonly #budget: Budget;
  /** The entries before this have been dealt with. */
  #position: number = 0;
  #hasAdvanced: boolean = false;

  constructor(nodes: NodeStore, draft: PageDraft, rules: MoveRules, budget: Budget) {
    this.#nodes = nodes;
    this.#draft = draft;
    this.#rules = rules;
    this.#budget = budget;
  }

  /** Goes on from the entry at `position` until the budget is spent, and returns how far it got. */
  move(tree: Tree, position: number): number {
    this.#position = position;
    this.#hasAdvanced = false;
    this.#draft.openEdits++;
    const root = tree.root && this.#visit(tree.root, 0, undefined);
    if (root !== undefined) {
      tree.root = root;
      tree.version++;
    }
    this.#draft.openEdits--;
    return this.#position;
  }

  /** However small the budget, each call gets somewhere. */
  get #mustStop(): boolean {
    return this.#hasAdvanced && this.#budget.isSpent;
  }

  /** Returns the node that takes the place of this one, if any does. */
  #visit(subtree: Node, start: number, parentLevel: number | undefined): Node | undefined {
    const { address, total } = subtree;
    const isShared = address !== undefined && address.birth <= this.#rules.sharedUpTo;
    const isHigh = address !== undefined && !isShared && this.#isHigh(address);
    if (isShared || (address?.hasLinks === false && !isHigh)) {
      this.#advanceTo(start + total);
      return undefined;
    }
    const original = address === undefined ? subtree : this.#read(address, total, parentLevel);
    let copy = isHigh ? this.#own(original) : undefined;
    for (let index = 0; index < original.count && !this.#mustStop; index++) {
      const end = start + (original.isLeaf ? 1 : original.childCount(index));
      if (end > this.#position && !original.isLeaf) {
        const child = this.#visit(peekChild(original, index), start, original.level);
        if (child !== undefined) linkChild((copy ??= this.#own(original)), index, child);
      } else if (end > this.#position) {
        const payload = original.isExternal(index) ? this.#moveValue(original, index) : undefined;
        if (payload) trySetPayload(this.#draft, (copy ??= this.#own(original)), index, payload);
        // A value that used up the budget may have chunks left, and is looked at again.
        if (payload === undefined || !this.#budget.isSpent) this.#advanceTo(end);
      }
      start = end;
    }
    if (original !== subtree) this.#nodes.cache.recycle(original);
    return copy;
  }

  /** Returns the link to the value's new place, if any of it has moved. */
  #moveValue(leaf: Node, index: number): Payload | undefined {
    const { records } = this.#nodes;
    const link = linkAt(records, leaf, index);
    if (link.address.birth <= this.#rules.sharedUpTo) return undefined;
    let hasMoved = link.address.hasLinks && this.#shouldMove(link.address);
    const chunks = chunksOf(records, link).map((chunk: ValueLink): Address => {
      if ((hasMoved && this.#budget.isSpent) || !this.#shouldMove(chunk.address)) {
        return chunk.address;
      }
      const address = this.#draft.writeRecord(readChunk(records, chunk), false);
      this.#draft.retireRecord(chunk.address);
      this.#budget.writePages -= records.pagesFor(chunk.sizeBytes);
      hasMoved = true;
      return address;
    });
    if (!hasMoved) return undefined;
    this.#hasAdvanced = true;
    if (link.address.hasLinks) this.#draft.retireRecord(link.address);
    return this.#draft.payloadForChunks(chunks, link.sizeBytes);
  }

  #shouldMove(address: Address): boolean {
    const { sharedUpTo, settledAfter } = this.#rules;
    return address.birth > sharedUpTo && address.birth <= settledAfter && this.#isHigh(address);
  }

  #isHigh(address: Address): boolean {
    const extents = this.#nodes.records.extents(address);
    return extents.some(({ page, count }: Extent) => page + count > this.#rules.fromPage);
  }

  #advanceTo(position: number): void {
    this.#position = Math.max(this.#position, position);
    this.#hasAdvanced = true;
  }

  #own(node: Node): Node {
    this.#budget.writePages -= this.#nodes.records.pagesFor(node.sizeBytes);
    return ownNode(this.#draft, node);
  }

  /** A private copy, which no eviction can take away in the middle of the walk. */
  #read(address: Address, total: number, parentLevel: number | undefined): Node {
    const node = this.#nodes.read(address);
    this.#budget.readPages--;
    if (
      node.total === total &&
      (parentLevel === undefined || isChildLevel(parentLevel, node.level))
    ) {
      return node;
    }
    throw this.#nodes.damage(address, 'it does not fit under its parent');
  }
}
