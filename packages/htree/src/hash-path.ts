import {
  addToChildCount,
  type ByteSpan,
  copyNode,
  type Draft,
  linkChild,
  type Node,
  ownNode,
  removeEntries,
  type Tree,
} from '@treering/core';
import { insertRun, isDirectory, ownSlot, type Run, runBytes, runIndex } from './directory';

/** The way from an H-tree's root to one key's place, and the changes that an edit makes along it. */
export class HashPath {
  readonly tree: Tree;
  /** The directories by depth, and then the node at which the path ends. */
  readonly nodes: Node[] = [];
  /** The run taken in each directory. */
  readonly indexes: number[] = [];
  /** The path ends at a child that stands for another slot than the key's, which is empty. */
  readonly isBesideKey: boolean = false;
  readonly #draft: Draft;

  /** It only reads, so a failure here does no harm. */
  constructor(draft: Draft, tree: Tree, root: Node, key: ByteSpan) {
    this.#draft = draft;
    this.tree = tree;
    let node = root;
    for (let depth = 0; isDirectory(node) && !this.isBesideKey; depth++) {
      const slot = key.bytes[depth];
      const index = runIndex(node, slot);
      this.nodes.push(node);
      this.indexes.push(index);
      node = tree.child(node, index);
      this.isBesideKey = !node.isLeaf && ownSlot(node, depth) !== slot;
    }
    this.nodes.push(node);
  }

  /** The depth of the last node. */
  get end(): number {
    return this.indexes.length;
  }

  /** Makes the nodes down to `depth` the draft's own. */
  own(depth: number): void {
    // An owned node is reached only through owned ones.
    if (depth < 0 || this.#draft.owns(this.nodes[depth])) return;
    for (let at = 0; at <= depth; at++) this.#link(at, ownNode(this.#draft, this.nodes[at]));
  }

  /** Tells the directories above `depth` that the node there has gained or lost entries. */
  addToCounts(depth: number, change: number): void {
    for (let at = 0; at < depth; at++) addToChildCount(this.nodes[at], this.indexes[at], change);
  }

  /** Puts another node at `depth`. The caller retires the old one. */
  replace(depth: number, node: Node): void {
    this.replaceRuns(depth, 1, [{ start: 0, child: node }]);
  }

  /**
   * Puts `runs` in place of the node at `depth` and its next neighbours, `count` in all. The first
   * run starts where the old first did. The caller retires the old nodes.
   */
  replaceRuns(depth: number, count: number, runs: readonly Run[]): void {
    if (depth === 0) return this.#link(0, runs[0].child);
    const index = this.indexes[depth - 1];
    const directory = this.makeRoom(depth - 1, runBytes(this.#draft, runs.length - count));
    const totalBefore = directory.total;
    this.#link(depth, runs[0].child);
    if (count > 1) removeEntries(directory, index + 1, index + count);
    for (let next = 1; next < runs.length; next++) {
      insertRun(this.#draft, directory, index + next, runs[next]);
    }
    this.addToCounts(depth - 1, directory.total - totalBefore);
  }

  /** The owned node at `depth`, moved to more memory if it lacks room for `addedBytes`. */
  makeRoom(depth: number, addedBytes: number): Node {
    const draft = this.#draft;
    const node = this.nodes[depth];
    const neededBytes = node.sizeBytes + addedBytes;
    if (neededBytes <= node.roomBytes) return node;
    // Whole pages, so that it moves once for each page that it grows by.
    const roomBytes = Math.ceil(neededBytes / draft.nodeBytes) * draft.nodeBytes;
    const allocate = (): Node => draft.allocate(roomBytes);
    this.#link(depth, copyNode({ sequence: draft.sequence, allocate }, node));
    draft.retire(node);
    return this.nodes[depth];
  }

  #link(depth: number, node: Node): void {
    this.nodes[depth] = node;
    if (depth === 0) this.tree.root = node;
    else linkChild(this.nodes[depth - 1], this.indexes[depth - 1], node);
  }
}
