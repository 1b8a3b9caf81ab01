import type { Editor } from '@treering/core';
import type { History } from '../revisions/history';
import type { Census } from '../sharing/census';
import type { CopiedPages, Waiting } from './copied-pages';
import type { FreeList } from './free-list';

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
    for (let holder; (holder = nextUnpinned(copiedPages, pins)) !== undefined;) {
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
  for (let knownCount; (knownCount = stillPinned.size - firstKnown) !== watchedCount;) {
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
