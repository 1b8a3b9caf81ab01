// The copied-pages tree holds replaced pages that some pin still needs. Each extent is filed under
// its holder: the newest pin within its lifetime. So a commit looks only at the holders that may
// have gone, however much history there is.
//
//   0, holder 6                    → nothing: a holder that is not in the revision tree, so watched
//   1, holder 6, death 6, page 6   → page count, birth doubled plus 1 for bookkeeping (varints)

import {
  ByteReader,
  ByteWriter,
  type Editor,
  NO_BYTES,
  type Node,
  type Tree,
  TreeCursor,
} from '@treering/core';
import type { Replaced } from './commit-record';
import { entriesWithPrefix, inline, positionsWithPrefix } from '../records/internal-tree';

export const WATCHED = 0;
export const FILED = 1;

/** Pages that were part of the commits from `birth` up to, but without, `death`. */
export interface Waiting extends Replaced {
  readonly death: number;
}

export interface Filed extends Waiting {
  readonly holder: number;
}

export class CopiedPages {
  readonly tree: Tree;

  constructor(tree: Tree) {
    this.tree = tree;
  }

  /** All waiting pages, or those of one holder. */
  filed(holder?: number): Iterable<Filed> {
    return entriesWithPrefix(this.tree, keyOf(FILED, holder).copy(), decodeFiled);
  }

  /** How many watched holders lie below `limit`. */
  countWatched(limit?: number): number {
    return new TreeCursor(this.tree).rank(
      limit === undefined ? keyOf(FILED) : keyOf(WATCHED, limit),
    );
  }

  /** A watched holder by its position among them. */
  watchedAt(position: number): number {
    const { leaf, index } = new TreeCursor(this.tree).moveTo(position);
    return new ByteReader(leaf.key(index).subarray(1), 'the copied-pages tree').uint48();
  }

  holds(holder: number): boolean {
    const [from, to] = positionsWithPrefix(this.tree, keyOf(FILED, holder).copy());
    return from < to;
  }

  file(editor: Editor, holder: number, pages: Waiting): void {
    const key = keyOf(FILED, holder).uint48(pages.death).uint48(pages.page);
    const mark = pages.birth * 2 + Number(pages.isBookkeeping);
    editor.put(this.tree, key, inline(new ByteWriter().varint(pages.count).varint(mark).copy()));
  }

  /** Removes and returns what is filed under a holder. */
  takeOut(editor: Editor, holder: number): Filed[] {
    const filed = [...this.filed(holder)];
    editor.removeBetween(this.tree, ...positionsWithPrefix(this.tree, keyOf(FILED, holder).copy()));
    return filed;
  }

  watch(editor: Editor, holder: number): void {
    const key = keyOf(WATCHED, holder);
    if (this.tree.find(key) === undefined) editor.put(this.tree, key, inline(NO_BYTES));
  }

  unwatch(editor: Editor, holder: number): void {
    editor.remove(this.tree, keyOf(WATCHED, holder));
  }
}

function keyOf(section: number, holder?: number): ByteWriter {
  const key = new ByteWriter().uint8(section);
  return holder === undefined ? key : key.uint48(holder);
}

export function decodeFiled(leaf: Node, index: number): Filed {
  const key = new ByteReader(leaf.key(index).subarray(1), 'the copied-pages tree');
  const value = new ByteReader(leaf.payload(index), 'the copied-pages tree');
  const [holder, death, page] = [key.uint48(), key.uint48(), key.uint48()];
  const [count, mark] = [value.varint(), value.varint()];
  return { holder, death, page, count, birth: Math.floor(mark / 2), isBookkeeping: mark % 2 === 1 };
}
