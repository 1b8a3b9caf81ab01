import { type Node, peekChild } from '../node/node';
import type { Format } from './format';

/** A read-only look at a node. Revisions that share the node give the same object. */
export interface BTreeNode<K> {
  /** No other node has it. */
  readonly id: number;
  /** The revision that made it. */
  readonly revision: number;
  /** Leaves are level 0. */
  readonly level: number;
  /** The entries at or below it. */
  readonly size: number;
  readonly sizeBytes: number;
  /**
   * A leaf's keys. For a branch, the lowest key under each child but the first; what the branch
   * stores is any shorter string of bytes that separates the children as well.
   */
  readonly keys: K[];
  /** None for a leaf. */
  readonly children: BTreeNode<K>[];
}

const views = new WeakMap<Node, object>();
let lastId = 0;

/** The one view of `node`: what all nodes show, and the properties of `ownPart`, getters unread. */
export function viewOf<View extends object>(
  node: Node,
  ownPart: (node: Node) => Partial<View>,
): View {
  let view = views.get(node);
  if (view === undefined) {
    const common = {
      id: ++lastId,
      revision: node.sequence,
      size: node.total,
      sizeBytes: node.sizeBytes,
      get children(): View[] {
        return childrenOf(node).map((child: Node): View => viewOf(child, ownPart));
      },
    };
    view = Object.defineProperties(
      common,
      Object.getOwnPropertyDescriptors(ownPart(node)) as PropertyDescriptorMap,
    );
    views.set(node, Object.freeze(view));
  }
  return view as View;
}

export function viewOfBTree<K, V>(root: Node, format: Format<K, V>): BTreeNode<K> {
  return viewOf(root, (node: Node): Partial<BTreeNode<K>> => ({
    level: node.level,
    get keys(): K[] {
      if (node.isLeaf) return mapEntries(node, (index: number): K => format.keyAt(node, index));
      return childrenOf(node)
        .slice(1)
        .map((child: Node): K => format.keyAt(firstLeaf(child), 0));
    },
  }));
}

export function mapEntries<T>(node: Node, project: (index: number) => T): T[] {
  return Array.from({ length: node.count }, (_: unknown, index: number): T => project(index));
}

function childrenOf(node: Node): Node[] {
  return node.isLeaf ? [] : mapEntries(node, (index: number): Node => peekChild(node, index));
}

function firstLeaf(node: Node): Node {
  return node.isLeaf ? node : firstLeaf(peekChild(node, 0));
}
