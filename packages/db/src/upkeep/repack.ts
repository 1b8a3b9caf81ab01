// The first half of a compaction: runs of neighbouring leaves are laid out again in fewer nodes.

import {
  copyOf,
  entriesOf,
  type Entry,
  entryBytes,
  linkChild,
  type Node,
  ownNode,
  Packer,
  peekChild,
  PREFIX_AT,
  type Tree,
  TreeRewriter,
} from '@treering/core';
import { BucketLimits, buildDirectory, isDirectory, type Run, runStart } from '@treering/htree';
import type { Budget, PageDraft, StoredCollection } from '@treering/store';
import { isHashed } from '../collections/kinds';

/** A run is repacked if that would save this share of its leaves. */
const WORTHWHILE_GAIN = 1 / 20;
/** A run cut shorter than this by the budget might not seem worthwhile, and be passed over. */
const FEWEST_RUN_PAGES = 8;

export interface RepackContext {
  readonly draft: PageDraft;
  /** Nodes born by this commit stay, as a pin would keep them beside the new ones. */
  readonly sharedUpTo: number;
  readonly budget: Budget;
}

/** The way down to a position: to its leaf, or only to a shared subtree that holds it. */
interface Path {
  readonly parents: readonly Node[];
  readonly indexes: readonly number[];
  readonly leaf: Node | undefined;
  readonly start: number;
  readonly end: number;
}

/** Goes on from the entry at `position` until the budget is spent, and returns how far it got. */
export function repack(
  { tree, spec }: StoredCollection,
  position: number,
  context: RepackContext,
): number {
  if (!isHashed(spec)) return repackLeaves(tree, position, context);
  const limits = new BucketLimits(context.draft.nodeBytes, spec.capacity);
  while (position < tree.size && !context.budget.isSpent) {
    position = repackBuckets(tree, position, limits, context);
  }
  return position;
}

function repackLeaves(tree: Tree, position: number, context: RepackContext): number {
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

/** Repacks one run of buckets in one directory, and returns the position to go on from. */
function repackBuckets(
  tree: Tree,
  position: number,
  limits: BucketLimits,
  context: RepackContext,
): number {
  const { draft, budget } = context;
  const path = pathTo(tree, position, context);
  const [directory, first] = [path.parents.at(-1), path.indexes.at(-1) ?? 0];
  if (!path.leaf || directory === undefined || !isDirectory(directory)) return path.end;

  const buckets = bucketsFrom(tree, directory, first, context);
  const entries = buckets.flatMap(entriesOf);
  const depth = directory.prefixLength;
  const packer = new Packer(draft, entries, 0, true);
  const isAll = buckets.length === directory.count;
  if (
    isAll &&
    limits.allows(entries.length, packer.sizeBytes(0, entries.length), depth - 1, true)
  ) {
    replaceParent(tree, path, packer.build(0, entries.length), buckets, draft);
    budget.writePages -= 2;
    // One step back, as the bucket that took the directory's place may now join the one before.
    return Math.max(path.start - 1, 0);
  }

  const cuts = cutsBetweenSlots(entries, depth, limits);
  if (!isWorthwhile(buckets.length, cuts.length)) return path.start + entries.length;
  const packed = cuts.map((to: number, index: number): Run => {
    const from = index === 0 ? 0 : cuts[index - 1];
    const slot = index === 0 ? runStart(directory, first) : entries[from].keyByte(depth);
    return { start: slot, child: packer.build(from, to) };
  });
  const runs = Array.from({ length: directory.count }, (_: unknown, index: number): Run => {
    return { start: runStart(directory, index), child: peekChild(directory, index) };
  });
  runs.splice(first, buckets.length, ...packed);
  const prefix = copyOf(directory.bytes, directory.prefixAt, directory.prefixAt + depth);
  replaceParent(tree, path, buildDirectory(draft, prefix, runs), buckets, draft);
  budget.writePages -= cuts.length + 1;
  return path.start + entries.length;
}

/** The unshared buckets from the one at `first` on, as far as the budget goes. */
function bucketsFrom(tree: Tree, directory: Node, first: number, context: RepackContext): Node[] {
  const { draft, budget, sharedUpTo } = context;
  const buckets: Node[] = [];
  for (let index = first, pages = 0; index < directory.count; index++) {
    const next = tree.child(directory, index);
    if (!next.isLeaf || isShared(next, sharedUpTo)) break;
    buckets.push(next);
    budget.readPages--;
    pages += next.sizeBytes / draft.nodeBytes;
    if (pages >= Math.max(budget.writePages, FEWEST_RUN_PAGES)) break;
  }
  return buckets;
}

/** Puts `node` in the place of the path's last parent, and retires that and the `children` given. */
function replaceParent(
  tree: Tree,
  { parents, indexes }: Path,
  node: Node,
  children: readonly Node[],
  draft: PageDraft,
): void {
  for (const old of [...children, parents[parents.length - 1]]) draft.retire(old);
  for (let at = parents.length - 2; at >= 0; at--) {
    const parent = ownNode(draft, parents[at]);
    linkChild(parent, indexes[at], node);
    node = parent;
  }
  tree.root = node;
  tree.version++;
}

/** Where each bucket ends. The keys of one slot stay together, as they were, however many they are. */
function cutsBetweenSlots(
  entries: readonly Entry[],
  depth: number,
  { nodeBytes, entries: mostEntries }: BucketLimits,
): number[] {
  const cuts: number[] = [];
  let [from, sizeBytes] = [0, 0];
  for (let start = 0, end = 0; start < entries.length; start = end) {
    let slotBytes = 0;
    const slot = entries[start].keyByte(depth);
    for (; end < entries.length && entries[end].keyByte(depth) === slot; end++) {
      slotBytes += entryBytes(entries[end].keyLength - depth, entries[end].payloadLength);
    }
    const fits =
      PREFIX_AT + depth + sizeBytes + slotBytes <= nodeBytes && end - from <= mostEntries;
    if (!fits && start > from) {
      cuts.push(start);
      [from, sizeBytes] = [start, 0];
    }
    sizeBytes += slotBytes;
  }
  return [...cuts, entries.length];
}

function pathTo(tree: Tree, position: number, { sharedUpTo, budget }: RepackContext): Path {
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

function isShared({ address }: Node, sharedUpTo: number): boolean {
  return address !== undefined && address.birth <= sharedUpTo;
}

function isWorthwhile(nodesBefore: number, nodesAfter: number): boolean {
  return nodesBefore - nodesAfter >= Math.max(nodesBefore * WORTHWHILE_GAIN, 1);
}
