// The first half of a compaction: runs of neighbouring leaves are laid out again in fewer nodes.

import {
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
import { buildDirectory, isDirectory, type Run, runStart } from '@treering/htree';
import type { Budget, PageDraft, StoredCollection } from '@treering/store';
import { isHashed } from '../load/rewriters';

/** A run is repacked if that would save this share of its leaves. */
const WORTHWHILE_GAIN = 1 / 20;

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
  while (position < tree.size && !context.budget.isSpent) {
    position = repackBuckets(tree, position, spec.capacity || Infinity, context);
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
    // Runs cut short by the last of the budget would not seem worthwhile, and be passed over.
    if (budget.writePages < 1 / WORTHWHILE_GAIN) budget.writePages = 0;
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

/** Repacks one run of buckets in one directory, and returns the position after it. */
function repackBuckets(
  tree: Tree,
  position: number,
  mostEntries: number,
  context: RepackContext,
): number {
  const { draft, budget, sharedUpTo } = context;
  const { parents, indexes, leaf, start, end } = pathTo(tree, position, context);
  const [directory, first] = [parents.at(-1), indexes.at(-1) ?? 0];
  if (leaf === undefined || directory === undefined || !isDirectory(directory)) return end;

  const buckets = [leaf];
  for (let pages = 0; first + buckets.length < directory.count && pages < budget.writePages;) {
    const next = tree.child(directory, first + buckets.length);
    if (!next.isLeaf || isShared(next, sharedUpTo)) break;
    buckets.push(next);
    budget.readPages--;
    pages += next.sizeBytes / draft.nodeBytes;
  }
  const entries = buckets.flatMap(entriesOf);
  const depth = directory.prefixLength;
  const cuts = cutsBetweenSlots(entries, depth, draft.nodeBytes, mostEntries);
  if (!isWorthwhile(buckets.length, cuts.length)) return start + entries.length;

  const packer = new Packer(draft, entries, 0, true);
  const packed = cuts.map((to: number, index: number): Run => {
    const from = cuts[index - 1] ?? 0;
    const slot = index === 0 ? runStart(directory, first) : entries[from].keyByte(depth);
    return { start: slot, child: packer.build(from, to) };
  });
  const runs = directory.children.map((_: unknown, index: number): Run => ({
    start: runStart(directory, index),
    child: peekChild(directory, index),
  }));
  runs.splice(first, buckets.length, ...packed);
  let node = buildDirectory(draft, directory.bytes.slice(PREFIX_AT, PREFIX_AT + depth), runs);
  for (const old of [...buckets, directory]) draft.retire(old);
  for (let at = parents.length - 2; at >= 0; at--) {
    const parent = ownNode(draft, parents[at]);
    linkChild(parent, indexes[at], node);
    node = parent;
  }
  tree.root = node;
  tree.version++;
  budget.writePages -= cuts.length + 1;
  return start + entries.length;
}

/** Where each bucket ends. The keys of one slot stay together, as they were, however many they are. */
function cutsBetweenSlots(
  entries: readonly Entry[],
  depth: number,
  nodeBytes: number,
  mostEntries: number,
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
