export { murmurHash3 } from './hash';
export { HTree } from './htree';
export type { HTreeBatch, HTreeChange, HTreeNode, HTreeOptions } from './htree';
