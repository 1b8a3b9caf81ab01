import { corrupt } from '../errors';
import {
  CHILD_COUNT_BYTES,
  FIRST_DIRECTORY_LEVEL,
  MAX_NODE_BYTES,
  MAX_TREE_KEY_BYTES,
  PREFIX_AT,
} from './layout';
import type { Node } from './node';

/**
 * Makes a blank node of the stored bytes in its memory. Once it passes, every offset in it lies inside it, so that searches
 * and edits need no checks of their own. The order of the keys is left to the full check.
 */
export function parseNode(node: Node, sizeBytes: number, addressBytes: number): Node {
  if (sizeBytes < PREFIX_AT || sizeBytes > MAX_NODE_BYTES) {
    throw corrupt(`a node cannot be ${sizeBytes} bytes long`);
  }
  const limit = node.start + sizeBytes;
  node.readHeader();
  const { count, isLeaf } = node;
  const fewest = isLeaf || node.level >= FIRST_DIRECTORY_LEVEL ? 1 : 2;
  if (count < fewest || node.entriesAt > limit || node.sizeBytes !== sizeBytes) {
    throw corrupt(`a node of ${sizeBytes} bytes does not hold the ${count} entries that it claims`);
  }
  for (let index = 0, start = node.entriesAt; index < count; index++) {
    const end = node.entryEnd(index);
    const payloadStart = node.payloadStart(index);
    const isSound =
      start < end &&
      end <= limit &&
      node.prefixLength + payloadStart - start <= MAX_TREE_KEY_BYTES + 3 &&
      (isLeaf
        ? payloadStart <= end
        : end - payloadStart === CHILD_COUNT_BYTES + addressBytes &&
          node.hasChildAddress(index) &&
          node.childCount(index) > 0);
    if (!isSound) throw corrupt(`entry ${index} of a node is malformed`);
    start = end;
  }
  node.total = isLeaf ? count : node.countBetween(0, count);
  if (!isLeaf) node.children = new Array<Node | undefined>(count).fill(undefined);
  return node;
}

/** Levels fall on the way down, so no damaged file can lead a descent in a circle. */
export function isChildLevel(parentLevel: number, childLevel: number): boolean {
  return parentLevel >= FIRST_DIRECTORY_LEVEL
    ? childLevel < parentLevel
    : childLevel === parentLevel - 1;
}
