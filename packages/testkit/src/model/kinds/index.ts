import type { Kind } from '../kind';
import { DEQUE } from './deque';
import { HASH_MAP, HASH_SET } from './hashed';
import { TABLE } from './table';
import { TREE } from './tree';
import { TREE_SET } from './tree-set';

/** Each as often as it is to be chosen. */
export const KINDS: readonly Kind[] = [
  ...[TREE, TREE, TREE, TABLE, TABLE, TREE_SET, DEQUE],
  ...[HASH_MAP, HASH_MAP, HASH_SET],
];
