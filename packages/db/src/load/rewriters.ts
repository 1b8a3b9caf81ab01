import {
  type Builder,
  type ByteSpan,
  type Node,
  type Payload,
  spanOf,
  TreeCursor,
  TreeRewriter,
} from '@treering/core';
import { HashBuilder, HashEditor } from '@treering/htree';
import type { StoredCollection, StoreTransaction } from '@treering/store';
import { isHashed } from '../collections/kinds';

/** Changes a collection from its lowest stored key to its highest: by key, or else by position. */
export type Rewriter = Pick<TreeRewriter, 'put' | 'keep' | 'drop' | 'add' | 'finish'>;

/** The collection must be one that the transaction has open. */
export function rewriterFor(collection: StoredCollection, transaction: StoreTransaction): Rewriter {
  return isHashed(collection.spec)
    ? new HashRewriter(collection, transaction)
    : new TreeRewriter(collection.tree, transaction.draft);
}

/** An empty H-tree is built from the buckets up. Any other is edited, one bucket after another. */
class HashRewriter implements Rewriter {
  readonly #collection: StoredCollection;
  readonly #transaction: StoreTransaction;
  readonly #editor: HashEditor;
  #builder: Builder | undefined = undefined;
  #position: number = 0;

  constructor(collection: StoredCollection, transaction: StoreTransaction) {
    this.#collection = collection;
    this.#transaction = transaction;
    this.#editor = new HashEditor(transaction.draft, collection.spec.capacity);
  }

  put(key: ByteSpan, payload: Payload): void {
    const { tree, spec } = this.#collection;
    if (tree.size === 0) {
      (this.#builder ??= new HashBuilder(this.#transaction.draft, spec.capacity)).add(key, payload);
      return;
    }
    this.#editor.put(tree, key, payload);
    this.#transaction.relieveMemory();
  }

  add(key: ByteSpan, payload: Payload): void {
    this.put(key, payload);
    this.#position++;
  }

  keep(count: number): void {
    this.#position += count;
  }

  drop(count: number): void {
    const { tree } = this.#collection;
    if (count === tree.size) return this.#transaction.editor.clear(tree);
    for (const cursor = new TreeCursor(tree); count > 0; count--) {
      const { leaf, index } = cursor.moveTo(this.#position);
      this.#editor.remove(tree, spanOf(leaf.key(index)));
      this.#transaction.relieveMemory();
    }
  }

  finish(): Node | undefined {
    const { tree } = this.#collection;
    if (this.#builder !== undefined) tree.root = this.#builder.finish();
    tree.version++;
    return tree.root;
  }
}
