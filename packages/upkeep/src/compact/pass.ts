import type { Tree } from '@treering/core';
import {
  type CatalogTree,
  copyTree,
  type Extent,
  type PageDraft,
  Reference,
} from '@treering/store/records';

/**
 * How far a pass has got: which tree, and which entry in it. Writers may shift the entries between
 * two steps, so that some are seen twice or missed. That costs a little space and nothing else.
 */
export interface Place {
  readonly index: number;
  readonly position: number;
}

/** The collections that one pass of a compaction goes through, as they were when it began. */
export class Pass {
  readonly names: string[] = [];
  readonly end: Place;
  /** The entries before each collection, and last of all their total. */
  readonly #starts: number[] = [0];

  constructor(catalog: CatalogTree) {
    let total = 0;
    for (const [name, { size }] of catalog.collections()) {
      this.names.push(name);
      this.#starts.push((total += size));
    }
    this.end = { index: this.names.length, position: 0 };
  }

  /** The entries done, and their total. */
  progressAt({ index, position }: Place): [number, number] {
    const total = this.#starts[this.names.length];
    if (index >= this.names.length) return [total, total];
    return [Math.min(this.#starts[index] + position, this.#starts[index + 1]), total];
  }
}

/** Works through trees until the budget is spent. `work` says where it stopped, unless at the end. */
export function advance(
  place: Place,
  treeCount: number,
  budget: Budget,
  work: (place: Place) => number | undefined,
): Place {
  while (place.index < treeCount && !budget.isSpent) {
    const position = work(place);
    if (position !== undefined) return { index: place.index, position };
    place = { index: place.index + 1, position: 0 };
    budget.readPages--;
  }
  return place;
}

/** The position, unless it is the tree's end. */
export function rest(tree: Tree, position: number): number | undefined {
  return position < tree.size ? position : undefined;
}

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
  /** Whether nodes with the envelope of a value are written again, wherever they lie. */
  readonly mends?: boolean;
}

/**
 * Moves a tree's records away from the end of the file; which pages they get is up to the allocator.
 * It goes on from the entry at `start` until the budget is spent, and returns how far it got.
 */
export function moveTree(
  tree: Tree,
  start: number,
  draft: PageDraft,
  { fromPage, sharedUpTo, settledAfter, mends }: MoveRules,
  budget: Budget,
): number {
  if (tree.root === undefined) return 0;
  const { nodes } = draft;
  let end: number | undefined;
  let hasMovedChunk = false;

  const isHigh = (record: Reference): boolean =>
    record.isStored &&
    (record.role === 'node' || record.address.birth <= settledAfter) &&
    nodes.records
      .extents(record.address)
      .some(({ page, count }: Extent): boolean => page + count > fromPage);

  draft.openEdits++;
  const root = copyTree(Reference.toNode(nodes, tree.root), draft, {
    keeps(record: Reference): boolean {
      const { address, position, role } = record;
      if (end !== undefined || position + record.entries <= start) return true;
      // However small the budget, each call gets somewhere.
      if (budget.isSpent && (position > start || hasMovedChunk)) end = Math.max(position, start);
      if (end !== undefined || address.birth <= sharedUpTo) return true;
      if (!address.hasLinks && !isHigh(record) && !(mends && role === 'node')) return true;
      if (role === 'node') budget.readPages--;
      return false;
    },
    moves: (record: Reference): boolean => (mends && record.isUnmarked) || isHigh(record),
    onCopy({ address, role, node, size }: Reference): void {
      hasMovedChunk ||= role === 'chunk';
      if (role !== 'chunkList')
        budget.writePages -= nodes.records.pagesFor(node?.sizeBytes ?? size);
      draft.retireRecord(address);
    },
  });
  if (root !== undefined) {
    tree.root = root;
    tree.version++;
  }
  draft.openEdits--;
  return end ?? tree.size;
}
