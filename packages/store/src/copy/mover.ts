import type { Tree } from '@treering/core';
import type { PageDraft } from '../commit/page-draft';
import { copyTree } from '../graph/copier';
import { Reference } from '../graph/walker';
import type { Extent } from '../records/geometry';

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
