// The copied-pages tree holds replaced pages that some pin still needs. Each extent is filed under
// its holder: the newest pin within its lifetime. So a commit looks only at the holders that may
// have gone, however much history there is.
//
//   0, holder 6                    → nothing: a holder that is not in the revision tree, so watched
//   1, holder 6, death 6, page 6   → page count, birth doubled plus 1 for bookkeeping (varints)

import {
  ByteReader,
  ByteWriter,
  corrupt,
  type Editor,
  NO_BYTES,
  type Node,
  type Tree,
  TreeCursor,
} from '@treering/core';
import type { History } from '../revisions/history';
import { entriesWithPrefix, inline, positionsWithPrefix } from '../revisions/internal-tree';
import type { Census } from '../sharing/census';
import type { FreeList, Replaced } from './free-list';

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

export interface Ledger {
  readonly freeList: FreeList;
  readonly copiedPages: CopiedPages;
  readonly history: History;
  readonly editor: Editor;
}

/**
 * Frees the waiting pages that no pin can see, and files the others under the pin that holds them.
 *
 * `pins` must have been surveyed after the header of commit `latest` was written. A reader that
 * publishes a pin later than that finds this header or a newer one, and so reaches none of the
 * pages that are freed here.
 */
export function reclaim(ledger: Ledger, latest: number, pins: Census): void {
  const { freeList, copiedPages, history, editor } = ledger;
  const { stillPinned } = pins;
  const keptBelow = new Map<number, number>();
  const watched = new Set<number>();

  /** The newest pin before the pages' death. They are held unless they were born after it. */
  function newestPin({ death, isBookkeeping }: Waiting): number {
    if (pins.holdsAll) return death - 1;
    if (isBookkeeping) return pins.deep.newestBelow(death);
    const kept = keptBelow.get(death) ?? history.newestKeptBelow(death);
    keptBelow.set(death, kept);
    return Math.max(kept, pins.all.newestBelow(death));
  }

  function settle(pages: Waiting): void {
    const holder = newestPin(pages);
    if (holder < pages.birth) return freeList.pages.freeExtent(pages);
    copiedPages.file(editor, holder, pages);
    // The revision tree says when it drops a holder; any other may go without notice.
    if (!watched.has(holder) && !history.keeps(holder)) {
      copiedPages.watch(editor, holder);
      if (pins.all.includes(holder) && !stillPinned.includes(holder)) stillPinned.add(holder);
    }
    watched.add(holder);
  }

  if (!pins.holdsAll && copiedPages.tree.size > 0) {
    const gone = new Set<number>();
    for (let holder; (holder = nextUnpinned(copiedPages, pins)) !== undefined; gone.add(holder)) {
      if (gone.has(holder)) throw outOfOrder();
      copiedPages.unwatch(editor, holder);
      if (!history.keeps(holder)) copiedPages.takeOut(editor, holder).forEach(settle);
    }
  }
  for (const { page, count, birth, isBookkeeping } of freeList.replaced) {
    settle({ page, count, birth, isBookkeeping, death: latest });
  }
  freeList.replaced = [];
}

/**
 * A watched holder whose pins have gone. The watched holders and those known to be pinned are both
 * in order, so bisection finds where they differ, without a look at the many that stay.
 */
function nextUnpinned(copiedPages: CopiedPages, pins: Census): number | undefined {
  const { all, stillPinned, historyHeldBelow } = pins;
  const firstWatched = historyHeldBelow > 0 ? copiedPages.countWatched(historyHeldBelow) : 0;
  const watchedCount = copiedPages.countWatched() - firstWatched;
  const firstKnown = stillPinned.countBelow(historyHeldBelow);
  // Each round settles one holder of either list for good, unless the tree is damaged.
  let roundsLeft = watchedCount + stillPinned.size;
  for (let knownCount; (knownCount = stillPinned.size - firstKnown) !== watchedCount;) {
    if (roundsLeft-- <= 0) throw outOfOrder();
    const watchedAt = (index: number): number =>
      index < watchedCount ? copiedPages.watchedAt(firstWatched + index) : Infinity;
    let [low, high] = [0, Math.min(knownCount, watchedCount)];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (watchedAt(middle) === stillPinned.at(firstKnown + middle)) low = middle + 1;
      else high = middle;
    }
    const holder = watchedAt(low);
    const known = low < knownCount ? stillPinned.at(firstKnown + low) : Infinity;
    // The transaction that began to watch it was given up.
    if (known < holder) stillPinned.delete(known);
    else if (all.includes(holder)) stillPinned.add(holder);
    else return holder;
  }
  return undefined;
}

function outOfOrder(): Error {
  return corrupt('the holders in the copied-pages tree are out of order');
}
