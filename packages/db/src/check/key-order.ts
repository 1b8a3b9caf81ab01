import { equalBytes, headOf, type KeyOrder, type Node, readHead } from '@treering/core';
import type { Span } from '@treering/store';

/** Why a search could miss one of the node's keys. Without `order`, only what no order allows. */
export function disorderIn(
  node: Node,
  order: KeyOrder | undefined,
  { low, high }: Span,
): string | undefined {
  // A search never looks at a branch's first key.
  const first = node.isLeaf ? 0 : 1;
  let previous: Uint8Array | undefined;
  for (let index = first; index < node.count; index++) {
    const head = headOf(node.bytes, node.suffixStart(index), node.payloadStart(index));
    if (head !== readHead(node.bytes, node.slotAt(index))) {
      return `the slot of key ${index} does not match the key`;
    }
    const key = node.key(index);
    if (previous && (order ? order(previous, key) >= 0 : equalBytes(previous, key))) {
      return `key ${index} does not sort after key ${index - 1}`;
    }
    if (index === first && order && low && order(key, low) < 0) {
      return `key ${index} is below the range that its parent gives it`;
    }
    previous = key;
  }
  if (previous && order && high && order(previous, high) >= 0) {
    return `key ${node.count - 1} is above the range that its parent gives it`;
  }
  return undefined;
}
