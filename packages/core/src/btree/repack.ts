// The first half of a compaction: runs of neighbouring leaves are laid out again in fewer nodes.

import type { BulkDraft } from '../node/draft';
import { type Node, peekChild } from '../node/node';
import { TreeRewriter } from './bulk';
import type { Tree } from './tree';

/** A run is repacked if that would save this share of its leaves. */
const WORTHWHILE_GAIN = 1 / 20;
/** A run cut shorter than this by the budget might not seem worthwhile, and be passed over. */
export const FEWEST_RUN_PAGES = 8;

export interface RepackContext {
  readonly draft: BulkDraft;
  /** Nodes born by this commit stay, as a pin would keep them beside the new ones. */
  readonly sharedUpTo: number;
  /** What this step may still do. Repacking counts it down. */
  readonly budget: { writePages: number; readPages: number; readonly isSpent: boolean };
}

/** The way down to a position: to its leaf, or only to a shared subtree that holds it. */
export interface PositionPath {
  readonly parents: readonly Node[];
  readonly indexes: readonly number[];
  readonly leaf: Node | undefined;
  readonly start: number;
  readonly end: number;
}

export function repackLeaves(tree: Tree, position: number, context: RepackContext): number {
  const { draft, budget } = context;
  const runs: [number, number][] = [];
  while (position < tree.size && !budget.isSpent) {
    let [from, leafCount, pages] = [position, 0, 0];
    while (position < tree.size && pages < budget.writePages && budget.readPages > 0) {
      const { leaf, start, end } = pathTo(tree, position, context);
      if (leaf === undefined && leafCount > 0) break;
      position = end;
      if (leaf === undefined) continue;
      if (leafCount++ === 0) from = start;
      pages += Math.min(leaf.sizeBytes / draft.nodeBytes, 1);
    }
    // A tiny run would have to join a neighbour, and that one may be shared.
    const isTiny = pages < 1 / 2 && position - from < tree.size;
    if (isTiny || !isWorthwhile(leafCount, Math.ceil(pages))) continue;
    runs.push([from, position]);
    budget.writePages -= Math.ceil(pages);
    if (budget.writePages < FEWEST_RUN_PAGES) budget.writePages = 0;
  }
  if (runs.length === 0) return position;

  const rewriter = new TreeRewriter(tree, draft);
  let passed = 0;
  for (const [from, to] of runs) {
    rewriter.keep(from - passed);
    rewriter.repack(to - from);
    passed = to;
  }
  rewriter.finish();
  return position;
}

export function pathTo(
  tree: Tree,
  position: number,
  { sharedUpTo, budget }: RepackContext,
): PositionPath {
  tree.source.trim();
  budget.readPages--;
  const [parents, indexes]: [Node[], number[]] = [[], []];
  let [node, start] = [tree.loadRoot(), 0];
  if (node === undefined) throw new Error('an empty tree has no positions');
  while (!node.isLeaf && !isShared(node, sharedUpTo)) {
    let index = 0;
    while (start + node.childCount(index) <= position) start += node.childCount(index++);
    parents.push(node);
    indexes.push(index);
    const child: Node = peekChild(node, index);
    node = isShared(child, sharedUpTo) ? child : tree.child(node, index);
  }
  const leaf = isShared(node, sharedUpTo) ? undefined : node;
  return { parents, indexes, leaf, start, end: start + node.total };
}

export function isShared({ address }: Node, sharedUpTo: number): boolean {
  return address !== undefined && address.birth <= sharedUpTo;
}

export function isWorthwhile(nodesBefore: number, nodesAfter: number): boolean {
  return nodesBefore - nodesAfter >= Math.max(nodesBefore * WORTHWHILE_GAIN, 1);
}
