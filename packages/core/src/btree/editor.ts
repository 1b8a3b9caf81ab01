import { type ByteSpan, NO_BYTES, spanOf } from '../bytes/bytes';
import {
  addToChildCount,
  type Draft,
  linkChild,
  ownNode,
  type Payload,
  removeEntries,
  setChildAddress,
  tryInsert,
  trySetPayload,
} from '../node/draft';
import { entryBytes } from '../node/layout';
import { type Node, peekChild } from '../node/node';
import {
  childOf,
  entriesOf,
  Entry,
  type Fill,
  Packer,
  packRoot,
  trySplitLeaf,
  UNDERFULL,
} from '../node/pack';
import type { Tree } from './tree';

/** So many inserts in a row, each just after the last, are taken for ascending keys. */
export const ASCENDING_STREAK = 4;

/**
 * The writing half of the B-tree. Every edit first finds its path without changing anything, so
 * that a failed read or a throwing comparator does no harm; then takes ownership of that path by
 * copying it; then changes the last node and repairs the way back up.
 */
export class Editor {
  readonly #draft: Draft;
  /** The nodes from the root down, and the entry taken in each. */
  readonly #nodes: Node[] = [];
  readonly #indexes: number[] = [];
  /** The tree and version for which the path still leads to a leaf, and that leaf's depth. */
  #pathTree: Tree | undefined = undefined;
  #pathVersion: number = 0;
  #pathDepth: number = 0;
  /** Whether the last two edits met the same leaf, so that the next may well too. */
  #isLocal: boolean = false;
  #appendStreak: number = 0;

  constructor(draft: Draft) {
    this.#draft = draft;
  }

  /** Sets the payload of `key`, and says whether the key is new. */
  put(tree: Tree, key: ByteSpan, payload: Payload): boolean {
    const depth = this.#findKey(tree, key);
    const isNew = depth < 0 || this.#indexes[depth] < 0;
    this.#begin(tree, depth);
    if (depth < 0) this.#plant(tree, this.#pack(tree, [Entry.of(key, payload)], 0, 'evenly'));
    else if (isNew) this.#insert(tree, depth, key, payload);
    else this.#update(tree, depth, payload);
    this.#draft.openEdits--;
    return isNew;
  }

  /** Removes `key`, and says whether it was there. */
  remove(tree: Tree, key: ByteSpan): boolean {
    const depth = this.#findKey(tree, key);
    if (depth < 0 || this.#indexes[depth] < 0) return false;
    this.#begin(tree, depth);
    this.#removeFrom(tree, depth, this.#indexes[depth] + 1);
    this.#draft.openEdits--;
    return true;
  }

  /** Removes the entries at the positions from `from` up to `to`, whole subtrees first. */
  removeBetween(tree: Tree, from: number, to: number): void {
    if (from >= to) return;
    if (to - from === tree.size) return this.clear(tree);
    this.#draft.openEdits++;
    for (const remaining = tree.size - (to - from); tree.size > remaining;) {
      this.#removeWidestRun(tree, from, from + tree.size - remaining);
    }
    this.#draft.openEdits--;
  }

  clear(tree: Tree): void {
    if (tree.root === undefined) return;
    this.#pathTree = undefined;
    this.#begin(tree, -1);
    this.#draft.retireSubtree(tree.root);
    tree.root = undefined;
    this.#draft.openEdits--;
  }

  /** Records the path to the leaf where `key` belongs. Returns its depth, or -1 in an empty tree. */
  #findKey(tree: Tree, key: ByteSpan): number {
    tree.source.trim();
    if (this.#isLocal && this.#findOnLastPath(tree, key)) return this.#pathDepth;
    this.#pathTree = undefined;
    let node = tree.loadRoot();
    if (node === undefined) return -1;
    let depth = 0;
    for (; !node.isLeaf; depth++) {
      const index = node.childIndex(key, tree.order);
      this.#nodes[depth] = node;
      this.#indexes[depth] = index;
      node = tree.child(node, index);
    }
    this.#isLocal = this.#nodes[depth] === node || this.#appendStreak > 0;
    this.#nodes[depth] = node;
    this.#indexes[depth] = node.search(key, tree.order);
    this.#pathTree = tree;
    this.#pathVersion = tree.version;
    return (this.#pathDepth = depth);
  }

  /** Saves the descent when keys come in order. A key outside the leaf's own may be a neighbour's. */
  #findOnLastPath(tree: Tree, key: ByteSpan): boolean {
    const depth = this.#pathDepth;
    const leaf = this.#nodes[depth];
    const isCurrent = this.#pathTree === tree && this.#pathVersion === tree.version;
    if (!isCurrent || tree.root !== this.#nodes[0] || !this.#draft.owns(leaf)) return false;
    // After a streak of appends, one comparison with the last key usually settles it.
    const low = this.#appendStreak >= ASCENDING_STREAK ? leaf.count - 1 : 0;
    const index = (this.#indexes[depth] = leaf.search(key, tree.order, low));
    return index !== ~low && (index !== ~leaf.count || this.#isRightmost(depth));
  }

  /** Makes the path down to `depth` the draft's own. */
  #begin(tree: Tree, depth: number): void {
    const draft = this.#draft;
    const nodes = this.#nodes;
    draft.openEdits++;
    this.#pathVersion = ++tree.version;
    // An owned node is reached only through owned ones.
    if (depth < 0 || draft.owns(nodes[depth])) return;
    tree.root = nodes[0] = ownNode(draft, nodes[0]);
    for (let at = 1; at <= depth; at++) {
      nodes[at] = ownNode(draft, nodes[at]);
      linkChild(nodes[at - 1], this.#indexes[at - 1], nodes[at]);
    }
  }

  #insert(tree: Tree, depth: number, key: ByteSpan, payload: Payload): void {
    const leaf = this.#nodes[depth];
    const index = ~this.#indexes[depth];
    this.#appendStreak = index === leaf.count ? this.#appendStreak + 1 : 0;
    this.#addToCounts(depth, 1);
    if (tryInsert(this.#draft, leaf, index, key, payload)) return;

    const entry = Entry.of(key, payload);
    const isAscending =
      this.#appendStreak >= ASCENDING_STREAK || (index === leaf.count && this.#isRightmost(depth));
    const addedBytes = entryBytes(key.length - leaf.prefixLength, payload.length);
    if (leaf.sizeBytes + addedBytes > this.#draft.nodeBytes) {
      if (isAscending) return this.#startNextLeaf(tree, depth, entry);
      const halves = tree.order ? undefined : trySplitLeaf(this.#draft, leaf, index, key, payload);
      if (halves !== undefined) return this.#supersede(tree, depth, halves, 'evenly');
    }
    const entries = entriesOf(leaf);
    entries.splice(index, 0, entry);
    this.#rebuild(tree, depth, entries, isAscending ? 'leftmost' : 'evenly');
  }

  /** The split for ascending keys: the full leaf stays as it is. */
  #startNextLeaf(tree: Tree, depth: number, entry: Entry): void {
    const full = this.#nodes[depth];
    const { addressBytes } = this.#draft;
    const packer = this.#packer(tree, [Entry.at(full, full.count - 1), entry], 0);
    // The next leaf's keys will probably share as much as this one's. A longer prefix would soon
    // have to shrink, which means packing the leaf again.
    const next = packer.build(1, 2, sharedByEnds(full));
    const packed = [
      Entry.forChild(spanOf(NO_BYTES), full, addressBytes),
      Entry.forChild(spanOf(packer.separator(1)), next, addressBytes),
    ];
    this.#replace(tree, depth, packed, 'leftmost');
    this.#draft.leaveBehind?.(full);
    // If it was stored, its address will do. Keeping every such node would take uncounted memory.
    const [parent, index] = [this.#nodes[depth - 1], this.#indexes[depth - 1]];
    if (full.address === undefined || depth === 0 || parent.children[index] !== full) return;
    setChildAddress(parent, index, full.address);
    parent.children[index] = undefined;
  }

  #update(tree: Tree, depth: number, payload: Payload): void {
    const leaf = this.#nodes[depth];
    const index = this.#indexes[depth];
    if (leaf.isExternal(index)) this.#draft.retireValue(leaf, index);
    const shrinks = payload.length < leaf.entryEnd(index) - leaf.payloadStart(index);
    if (trySetPayload(this.#draft, leaf, index, payload)) {
      if (shrinks) this.#rebalance(tree, depth);
      return;
    }
    const entries = entriesOf(leaf);
    entries[index].setPayload(payload);
    this.#rebuild(tree, depth, entries, 'evenly');
  }

  /** Goes down towards position `from`, to the first node that has whole entries in the range. */
  #removeWidestRun(tree: Tree, from: number, to: number): void {
    this.#pathTree = undefined;
    let node = tree.loadRoot();
    for (let depth = 0; node !== undefined; depth++) {
      const [first, end, skipped] = entriesWithin(node, from, to);
      this.#nodes[depth] = node;
      if (first < end) {
        this.#indexes[depth] = first;
        this.#begin(tree, depth);
        this.#removeFrom(tree, depth, end);
        this.#draft.openEdits--;
        return;
      }
      const index = skipped > from ? first - 1 : first;
      const before = node.countBefore(index);
      this.#indexes[depth] = index;
      node = tree.child(node, index);
      [from, to] = [from - before, to - before];
    }
  }

  /** Removes the entries of the node at `depth`, from the one on the path up to `to`. */
  #removeFrom(tree: Tree, depth: number, to: number): void {
    const node = this.#nodes[depth];
    const from = this.#indexes[depth];
    for (let index = from; index < to; index++) {
      if (!node.isLeaf) this.#draft.retireSubtree(peekChild(node, index));
      else if (node.isExternal(index)) this.#draft.retireValue(node, index);
    }
    const totalBefore = node.total;
    removeEntries(node, from, to);
    this.#addToCounts(depth, node.total - totalBefore);
    this.#rebalance(tree, depth);
  }

  /** Repacks an underfull node with a sibling: one node comes out of a merge, two of a borrow. */
  #rebalance(tree: Tree, depth: number): void {
    const node = this.#nodes[depth];
    const isTooFew = node.count < (node.isLeaf ? 1 : 2);
    if (depth === 0) {
      if (!isTooFew) return;
      this.#pathTree = undefined;
      tree.root = node.isLeaf ? undefined : peekChild(node, 0);
      return this.#draft.retire(node);
    }
    if (!isTooFew && node.sizeBytes >= this.#draft.nodeBytes * UNDERFULL) return;

    const parent = this.#nodes[depth - 1];
    const leftIndex = Math.max(this.#indexes[depth - 1] - 1, 0);
    const left = tree.child(parent, leftIndex);
    const right = tree.child(parent, leftIndex + 1);
    const entries = [...entriesOf(left), ...entriesOf(right)];
    // The right branch's first entry has no key of its own; it was kept in the parent.
    if (!node.isLeaf) entries[left.count].setKeyAt(parent, leftIndex + 1);
    const packed = this.#pack(tree, entries, node.level, 'evenly');
    this.#draft.retire(left);
    this.#draft.retire(right);
    this.#indexes[depth - 1] = leftIndex;
    this.#replaceChildren(tree, depth - 1, 2, packed, 'evenly');
  }

  /** Replaces the node at `depth` by as many as `entries` need. More than one is a split. */
  #rebuild(tree: Tree, depth: number, entries: Entry[], fill: Fill): void {
    this.#supersede(tree, depth, this.#pack(tree, entries, this.#nodes[depth].level, fill), fill);
  }

  /** Retires the node at `depth` in favour of `packed`. */
  #supersede(tree: Tree, depth: number, packed: Entry[], fill: Fill): void {
    this.#pathTree = undefined;
    this.#draft.retire(this.#nodes[depth]);
    this.#replace(tree, depth, packed, fill);
  }

  #replace(tree: Tree, depth: number, packed: Entry[], fill: Fill): void {
    if (depth === 0) this.#plant(tree, packed);
    else this.#replaceChildren(tree, depth - 1, 1, packed, fill);
  }

  /** In the branch at `depth`, puts `packed` in place of `count` children from the path's on. */
  #replaceChildren(tree: Tree, depth: number, count: number, packed: Entry[], fill: Fill): void {
    const branch = this.#nodes[depth];
    const index = this.#indexes[depth];
    linkChild(branch, index, childOf(packed[0]));
    if (count > 1) removeEntries(branch, index + 1, index + count);

    for (let next = 1; next < packed.length; next++) {
      const { payloadBytes: bytes, payloadLength: length } = packed[next];
      const key = spanOf(packed[next].key());
      if (tryInsert(this.#draft, branch, index + next, key, { bytes, length, external: false })) {
        linkChild(branch, index + next, childOf(packed[next]));
        continue;
      }
      const entries = entriesOf(branch);
      entries.splice(index + next, 0, ...packed.slice(next));
      return this.#rebuild(tree, depth, entries, index + next === branch.count ? fill : 'evenly');
    }
    if (packed.length < count) this.#rebalance(tree, depth);
  }

  /** Makes the root of these nodes, adding levels until there is only one. */
  #plant(tree: Tree, packed: Entry[]): void {
    const first = childOf(packed[0]);
    tree.root =
      packed.length === 1
        ? first
        : packRoot(this.#draft, packed, first.level + 1, tree.order === undefined);
  }

  #pack(tree: Tree, entries: Entry[], level: number, fill: Fill): Entry[] {
    return this.#packer(tree, entries, level).pack(fill);
  }

  /** New nodes are about to replace some of those on the path. */
  #packer(tree: Tree, entries: Entry[], level: number): Packer {
    this.#pathTree = undefined;
    return new Packer(this.#draft, entries, level, tree.order === undefined);
  }

  #addToCounts(depth: number, change: number): void {
    for (let at = 0; at < depth; at++) addToChildCount(this.#nodes[at], this.#indexes[at], change);
  }

  #isRightmost(depth: number): boolean {
    for (let at = 0; at < depth; at++) {
      if (this.#indexes[at] !== this.#nodes[at].count - 1) return false;
    }
    return true;
  }
}

/**
 * The entries of `node` that lie wholly within the positions from `from` up to `to`: the first, the
 * one after the last, and the position at which the first starts.
 */
function entriesWithin(node: Node, from: number, to: number): [number, number, number] {
  if (node.isLeaf) return [from, Math.min(to, node.count), from];
  let first = 0;
  let start = 0;
  while (start < from) start += node.childCount(first++);
  let end = first;
  for (let reach = start; end < node.count && (reach += node.childCount(end)) <= to;) end++;
  return [first, end, start];
}

function sharedByEnds(leaf: Node): number {
  return Entry.at(leaf, 0).sharedLength(Entry.at(leaf, leaf.count - 1));
}
