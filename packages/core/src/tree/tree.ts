import type { ByteSpan } from '../bytes/byte-writer';
import { TreeringError } from '../errors';
import type { Address } from './address';
import type { NodeSource } from './draft';
import { type KeyOrder, Node } from './node';
import { isChildLevel } from './parse-node';

/** Stands in for the order of a tree that was opened without its comparator. */
export const UNKNOWN_ORDER: KeyOrder = (): never => {
  throw new TreeringError('MISMATCH', 'searching these keys needs the codec that ordered them');
};

/** A root and the way down from it: the reading half of the B-tree. */
export class Tree {
  readonly source: NodeSource;
  /** Absent when keys sort by their bytes. */
  order: KeyOrder | undefined;
  /** Absent when the tree is empty. It may be unloaded; `loadRoot` gives a usable one. */
  root: Node | undefined;
  /** Counts edits, for cursors to notice them. */
  version: number = 0;
  /** Where the last `find` ended in its leaf. A field, so that a lookup allocates nothing. */
  foundIndex: number = 0;

  constructor(source: NodeSource, root: Node | undefined, order?: KeyOrder) {
    this.source = source;
    this.root = root;
    this.order = order;
  }

  get size(): number {
    return this.root === undefined ? 0 : this.root.total;
  }

  /** The leaf that holds `key`, at `foundIndex`. */
  find(key: ByteSpan): Node | undefined {
    this.source.trim();
    let node = this.loadRoot();
    if (node === undefined) return undefined;
    while (!node.isLeaf) node = this.child(node, node.childIndex(key, this.order));
    this.foundIndex = node.search(key, this.order);
    return this.foundIndex >= 0 ? node : undefined;
  }

  loadRoot(): Node | undefined {
    if (this.root?.released) this.root = this.#load(this.root.address, this.root.total);
    if (this.root !== undefined) this.root.used = true;
    return this.root;
  }

  child(parent: Node, index: number): Node {
    let child = parent.children[index];
    if (child === undefined || child.released) child = this.#loadChild(parent, index);
    // Writing it every time would make the processor write every visited node back to memory.
    if (!child.used) child.used = true;
    return child;
  }

  #loadChild(parent: Node, index: number): Node {
    const child = this.#load(parent.childAddress(index), parent.childCount(index), parent.level);
    child.parent = parent;
    return (parent.children[index] = child);
  }

  #load(address: Address | undefined, total: number, parentLevel?: number): Node {
    if (address === undefined) throw new Error('a node was released before it was stored');
    const node = this.source.load(address);
    if (node.total !== total) {
      throw this.source.damage(address, `it holds ${node.total} entries instead of ${total}`);
    }
    if (parentLevel !== undefined && !isChildLevel(parentLevel, node.level)) {
      throw this.source.damage(address, `level ${node.level} cannot be under ${parentLevel}`);
    }
    return node;
  }
}

/** A child without reading it: the node if it is at hand, else an unloaded one. */
export function peekChild(parent: Node, index: number): Node {
  const child = parent.children[index];
  if (child !== undefined) return child;
  const address = parent.childAddress(index);
  if (address === undefined) throw new Error('a branch has lost a child that was never stored');
  return Node.unloaded(address, parent.childCount(index));
}
