import { B_TREE, type TreeAlgorithm } from '@treering/core';
import { HashAlgorithm } from '@treering/htree';
import type { CollectionSpec } from '@treering/store';

/** Whether the collection is an H-tree. All other kinds are B-trees. */
export function isHashed({ kind }: CollectionSpec): boolean {
  return kind === 'hashMap' || kind === 'hashSet';
}

export function algorithmOf(spec: CollectionSpec): TreeAlgorithm {
  return isHashed(spec) ? new HashAlgorithm(spec.capacity) : B_TREE;
}
