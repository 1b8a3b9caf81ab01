import {
  BucketLimits,
  type BulkWriter,
  type ByteSpan,
  isDirectory,
  type Node,
  type Payload,
  type RepackContext,
  type Rewriter,
  runIndex,
  type Tree,
  type TreeAlgorithm,
  type TreeWriter,
} from '@treering/core';
import { HashRewriter, repackBuckets } from './bulk';
import { HashEditor } from './editor';

/** The H-tree, behind the interface that it shares with the B-tree. Its keys start with their hash. */
export class HashAlgorithm implements TreeAlgorithm {
  readonly #bucketEntries: number;

  /** With a `bucketEntries` of zero, only their bytes limit buckets. */
  constructor(bucketEntries: number) {
    this.#bucketEntries = bucketEntries;
  }

  /** Gives what `Tree.find` would, but goes straight to each directory's slot instead of searching. */
  find(tree: Tree, key: ByteSpan): Node | undefined {
    tree.source.trim();
    let node = tree.loadRoot();
    if (node === undefined) return undefined;
    // A key may stray into a child that stands for another slot. The bucket compares it in full.
    while (isDirectory(node)) node = tree.child(node, runIndex(node, key.bytes[node.prefixLength]));
    while (!node.isLeaf) node = tree.child(node, node.childIndex(key, undefined));
    tree.foundIndex = node.search(key, undefined);
    return tree.foundIndex >= 0 ? node : undefined;
  }

  put({ draft }: TreeWriter, tree: Tree, key: ByteSpan, payload: Payload): boolean {
    return new HashEditor(draft, this.#bucketEntries).put(tree, key, payload);
  }

  remove({ draft }: TreeWriter, tree: Tree, key: ByteSpan): boolean {
    return new HashEditor(draft, this.#bucketEntries).remove(tree, key);
  }

  rewriter(writer: BulkWriter, tree: Tree): Rewriter {
    return new HashRewriter(writer, tree, this.#bucketEntries);
  }

  repack(tree: Tree, position: number, context: RepackContext): number {
    const limits = new BucketLimits(context.draft.nodeBytes, this.#bucketEntries);
    while (position < tree.size && !context.budget.isSpent) {
      position = repackBuckets(tree, position, limits, context);
    }
    return position;
  }
}
