import type { ByteSpan } from '../bytes/byte-writer';
import { NO_BYTES } from '../bytes/bytes';
import { Node } from './node';
import type { Tree } from './tree';

const NO_LEAF = new Node(NO_BYTES);

/**
 * A place in a tree, known by its position: the number of entries before it. Branches count their
 * entries, so any position is one descent away and the cursor needs no stack of parents.
 */
export class TreeCursor {
  readonly tree: Tree;
  /** After `moveTo`, the entry is at `index` in `leaf`, until the tree is next used. */
  leaf: Node = NO_LEAF;
  index: number = 0;
  #leafPosition: number = 0;
  #version: number = 0;

  constructor(tree: Tree) {
    this.tree = tree;
  }

  /** How many entries are below `key`, or with `orEqual`, not above it. Keeps the leaf at hand. */
  rank(key: ByteSpan, orEqual: boolean = false): number {
    const { tree } = this;
    tree.source.trim();
    let node = tree.loadRoot();
    if (node === undefined) return 0;
    let position = 0;
    while (!node.isLeaf) {
      const index = node.childIndex(key, tree.order);
      position += node.countBefore(index);
      node = tree.child(node, index);
    }
    const index = node.search(key, tree.order);
    this.#hold(node, position);
    return position + (index < 0 ? ~index : orEqual ? index + 1 : index);
  }

  /** `position` must be below the tree's size. */
  moveTo(position: number): this {
    const index = position - this.#leafPosition;
    const { leaf } = this;
    const isAtHand =
      index >= 0 && index < leaf.count && !leaf.released && this.#version === this.tree.version;
    if (!isAtHand) this.#descendTo(position);
    this.index = position - this.#leafPosition;
    return this;
  }

  #descendTo(position: number): void {
    const { tree } = this;
    tree.source.trim();
    let node = tree.loadRoot();
    if (node === undefined || !(position >= 0 && position < node.total)) {
      throw new Error(`position ${position} is outside a tree of ${tree.size} entries`);
    }
    let start = 0;
    while (!node.isLeaf) {
      const index = node.childAt(position - start);
      start += node.countBefore(index);
      node = tree.child(node, index);
    }
    this.#hold(node, start);
  }

  #hold(leaf: Node, position: number): void {
    this.leaf = leaf;
    this.#leafPosition = position;
    this.#version = this.tree.version;
  }
}
