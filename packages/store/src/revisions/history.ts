// The revision tree: the earlier states of the data that the file keeps.
//
//   0, revision 6   → a revision root: one of the last `keepRevisions`
//   1, name         → a revision root: a tag
//   2, sequence 6   → how many of the above name that commit (varint)

import {
  ByteReader,
  ByteWriter,
  type Editor,
  encodeUtf8,
  type Node,
  readUtf8,
  type Tree,
  TreeCursor,
} from '@treering/core';
import type { NodeStore } from '../pages/node-store';
import {
  decodeRevisionRoot,
  encodeRevisionRoot,
  type RevisionRoot,
  type Root,
} from '../pages/root';
import { entriesWithPrefix, inline, positionsWithPrefix } from './internal-tree';

export const KEPT = 0;
export const TAG = 1;
export const USES = 2;

export interface Tag {
  readonly name: string;
  readonly root: RevisionRoot;
}

/** The revision that an entry of the revision tree names, unless it only counts uses. */
export function revisionAt(
  leaf: Node,
  index: number,
  addressBytes: number,
): RevisionRoot | undefined {
  if (leaf.key(index)[0] === USES) return undefined;
  return decodeRevisionRoot(leaf.payload(index), addressBytes);
}

export class History {
  readonly tree: Tree;
  /** The commits that edits have left with nothing to keep them. */
  readonly dropped: number[] = [];
  readonly #addressBytes: number;

  constructor(nodes: NodeStore, root: Root | undefined) {
    this.tree = nodes.tree(root);
    this.#addressBytes = nodes.records.addressBytes;
  }

  /** Oldest first. */
  kept(): Iterable<RevisionRoot> {
    return entriesWithPrefix(this.tree, Uint8Array.of(KEPT), (leaf: Node, index: number) =>
      this.#rootAt(leaf, index),
    );
  }

  tags(): Iterable<Tag> {
    return entriesWithPrefix(this.tree, Uint8Array.of(TAG), (leaf: Node, index: number): Tag => {
      const key = leaf.key(index);
      return { name: readUtf8(key, 1, key.length), root: this.#rootAt(leaf, index) };
    });
  }

  /** By its tag, or by its number if it is kept or tagged. */
  find(revisionOrTag: number | string): RevisionRoot | undefined {
    if (typeof revisionOrTag === 'string') return this.#get(tagKey(revisionOrTag));
    const kept = this.#get(numberKey(KEPT, revisionOrTag));
    if (kept !== undefined) return kept;
    for (const { root } of this.tags()) if (root.revision === revisionOrTag) return root;
    return undefined;
  }

  keeps(sequence: number): boolean {
    return this.uses(sequence) > 0;
  }

  /** How many kept revisions and tags name a commit. */
  uses(sequence: number): number {
    const leaf = this.tree.find(numberKey(USES, sequence));
    if (leaf === undefined) return 0;
    return new ByteReader(leaf.payload(this.tree.foundIndex), 'the revision tree').varint();
  }

  /** The newest commit before `sequence` that is kept or tagged, or -1. */
  newestKeptBelow(sequence: number): number {
    if (this.tree.size === 0) return -1;
    const cursor = new TreeCursor(this.tree);
    const position = cursor.rank(numberKey(USES, sequence));
    if (position === 0) return -1;
    const { leaf, index } = cursor.moveTo(position - 1);
    const key = new ByteReader(leaf.key(index), 'the revision tree');
    return key.uint8() === USES ? key.uint48() : -1;
  }

  keep(editor: Editor, root: RevisionRoot): void {
    this.#set(editor, numberKey(KEPT, root.revision), root);
  }

  /** Drops the oldest kept revisions until `count` are left. */
  keepOnly(editor: Editor, count: number): void {
    if (this.tree.size === 0) return;
    const [, keptCount] = positionsWithPrefix(this.tree, Uint8Array.of(KEPT));
    for (let excess = keptCount - count; excess > 0; excess--) {
      const { leaf, index } = new TreeCursor(this.tree).moveTo(0);
      this.#set(editor, leaf.keyInto(index, new ByteWriter()), undefined);
    }
  }

  /** Without a root, removes the tag. */
  tag(editor: Editor, name: string, root: RevisionRoot | undefined): void {
    this.#set(editor, tagKey(name), root);
  }

  #get(key: ByteWriter): RevisionRoot | undefined {
    const leaf = this.tree.find(key);
    return leaf && this.#rootAt(leaf, this.tree.foundIndex);
  }

  #set(editor: Editor, key: ByteWriter, root: RevisionRoot | undefined): void {
    const previous = this.#get(key);
    if (root === undefined) editor.remove(this.tree, key);
    else {
      editor.put(this.tree, key, inline(encodeRevisionRoot(root, this.#addressBytes)));
      this.#countUse(editor, root.sequence, 1);
    }
    if (previous !== undefined) this.#countUse(editor, previous.sequence, -1);
  }

  #countUse(editor: Editor, sequence: number, change: number): void {
    const key = numberKey(USES, sequence);
    const uses = this.uses(sequence) + change;
    if (uses > 0) editor.put(this.tree, key, inline(new ByteWriter().varint(uses).copy()));
    else {
      editor.remove(this.tree, key);
      this.dropped.push(sequence);
    }
  }

  #rootAt(leaf: Node, index: number): RevisionRoot {
    return decodeRevisionRoot(leaf.payload(index), this.#addressBytes);
  }
}

function numberKey(section: number, value: number): ByteWriter {
  return new ByteWriter().uint8(section).uint48(value);
}

function tagKey(name: string): ByteWriter {
  return new ByteWriter().uint8(TAG).append(encodeUtf8(name));
}
