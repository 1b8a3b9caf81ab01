import { Editor } from '../btree/editor';
import { positionsOf, Tree, TreeCursor } from '../btree/tree';
import { TreeringError } from '../errors';
import { type Range, requireDefinedBounds } from '../range';
import type { Format } from './format';
import { MemoryDraft } from './memory-draft';

/** The next revision while `BTree.edit` makes it. Reads see the edits so far. */
export interface BTreeBatch<K, V> {
  readonly size: number;
  get(key: K): V | undefined;
  has(key: K): boolean;
  set(key: K, value: V): this;
  /** Says whether the key was there. */
  delete(key: K): boolean;
  /** Returns how many entries the range held. */
  deleteRange(range: Range<K>): number;
}

/** It copies a node when it first changes it, and edits the copy in place from then on. */
export class Batch<K, V> implements BTreeBatch<K, V> {
  readonly #format: Format<K, V>;
  readonly #draft: MemoryDraft;
  readonly #editor: Editor;
  #openTree: Tree | undefined;

  constructor(format: Format<K, V>, base: Tree, revision: number) {
    this.#format = format;
    this.#draft = new MemoryDraft(revision, format.nodeBytes);
    this.#editor = new Editor(this.#draft);
    this.#openTree = new Tree(base.source, base.root, base.order);
  }

  get size(): number {
    return this.#tree.size;
  }

  get(key: K): V | undefined {
    const tree = this.#tree;
    const leaf = this.#format.lookUp(tree, key);
    return leaf && this.#format.decodeValue(this.#draft.valueBytesAt(leaf, tree.foundIndex));
  }

  has(key: K): boolean {
    return this.#format.lookUp(this.#tree, key) !== undefined;
  }

  set(key: K, value: V): this {
    const tree = this.#tree;
    const encodedKey = this.#format.encodeKey(key);
    this.#editor.put(tree, encodedKey, this.#draft.payloadFor(this.#format.encodeValue(value)));
    return this;
  }

  delete(key: K): boolean {
    return this.#editor.remove(this.#tree, this.#format.encodeKey(key));
  }

  deleteRange(range: Range<K>): number {
    const tree = this.#tree;
    const encoded = this.#format.encodeRange(requireDefinedBounds(range));
    const [from, to] = positionsOf(new TreeCursor(tree), encoded);
    this.#editor.removeBetween(tree, from, to);
    return to - from;
  }

  /** Runs `work`, after which the batch is dead, and returns the tree that it left. */
  static run<K, V>(batch: Batch<K, V>, work: () => void): Tree {
    const tree = batch.#tree;
    try {
      work();
    } finally {
      batch.#openTree = undefined;
    }
    if (batch.#draft.openEdits > 0) {
      throw new TreeringError('INVALID', 'an edit failed halfway, so the batch was dropped');
    }
    batch.#draft.seal();
    return tree;
  }

  get #tree(): Tree {
    if (this.#openTree !== undefined) return this.#openTree;
    throw new TreeringError(
      'CLOSED',
      'the batch ended when its edit() callback returned; call edit() again',
    );
  }
}
