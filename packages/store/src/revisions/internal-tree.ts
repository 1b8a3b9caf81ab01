// Small conveniences for the store's own trees, whose keys start with a byte that names a section.

import {
  afterPrefix,
  type ByteSpan,
  type KeyRange,
  type Node,
  type Payload,
  positionsOf,
  RangeWalk,
  spanOf,
  type Tree,
  TreeCursor,
  WHOLE_RANGE,
} from '@treering/core';

export function inline(bytes: Uint8Array): Payload {
  return { bytes, length: bytes.length, external: false };
}

export function positionsWithPrefix(tree: Tree, prefix: Uint8Array): [number, number] {
  return positionsOf(new TreeCursor(tree), prefixRange(prefix, spanOf(prefix)));
}

export function* entriesWithPrefix<T>(
  tree: Tree,
  prefix: Uint8Array,
  decode: (leaf: Node, index: number) => T,
  first: ByteSpan = spanOf(prefix),
): Generator<T, void> {
  const walk = new RangeWalk(prefixRange(prefix, first), false);
  for (let at; (at = walk.next(tree));) yield decode(at.leaf, at.index);
}

function prefixRange(prefix: Uint8Array, first: ByteSpan): KeyRange {
  const end = afterPrefix(prefix);
  return {
    ...WHOLE_RANGE,
    lower: [{ key: first, inclusive: true }],
    upper: end === undefined ? [] : [{ key: spanOf(end), inclusive: false }],
  };
}
