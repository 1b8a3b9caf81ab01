import { diffTrees, type LeafEntry } from '../btree/diff';
import type { Tree } from '../btree/tree';
import { equalBytes } from '../bytes/bytes';
import type { Format } from './format';
import { valueBytesAt } from './memory-draft';

/** One key's difference. `before` is absent for an added key, `after` for a removed one. */
export interface BTreeChange<K, V> {
  readonly key: K;
  readonly before: V | undefined;
  readonly after: V | undefined;
}

export function* changesBetween<K, V>(
  format: Format<K, V>,
  from: Tree,
  to: Tree,
): IterableIterator<BTreeChange<K, V>> {
  const bytesOf = ({ leaf, index }: LeafEntry): Uint8Array => valueBytesAt(leaf, index);
  const sameValue = (a: LeafEntry, b: LeafEntry): boolean => {
    const [left, right] = [bytesOf(a), bytesOf(b)];
    return left === right || equalBytes(left, right);
  };
  for (const { before, after } of diffTrees(from, to, sameValue)) {
    const { leaf, index } = (after ?? before) as LeafEntry;
    yield {
      key: format.keyAt(leaf, index),
      before: before && format.decodeValue(bytesOf(before)),
      after: after && format.decodeValue(bytesOf(after)),
    };
  }
}
