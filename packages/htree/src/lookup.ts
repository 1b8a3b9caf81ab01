import type { ByteSpan, Node, Tree } from '@treering/core';
import { isDirectory, runIndex } from './directory';

/**
 * The bucket that holds a stored key, at `tree.foundIndex`. It gives what `Tree.find` would, but
 * goes straight to each directory's slot instead of searching for it.
 */
export function findHashed(tree: Tree, key: ByteSpan): Node | undefined {
  tree.source.trim();
  let node = tree.loadRoot();
  if (node === undefined) return undefined;
  // A key may stray into a child that stands for another slot. The bucket compares it in full.
  while (isDirectory(node)) node = tree.child(node, runIndex(node, key.bytes[node.prefixLength]));
  while (!node.isLeaf) node = tree.child(node, node.childIndex(key, undefined));
  tree.foundIndex = node.search(key, undefined);
  return tree.foundIndex >= 0 ? node : undefined;
}
