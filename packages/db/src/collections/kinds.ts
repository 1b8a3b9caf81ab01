import type { CollectionSpec } from '@treering/store';

/** Whether the collection is an H-tree. All other kinds are B-trees. */
export function isHashed({ kind }: CollectionSpec): boolean {
  return kind === 'hashMap' || kind === 'hashSet';
}
