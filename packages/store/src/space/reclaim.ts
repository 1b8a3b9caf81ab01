import type { Editor } from '@treering/core';
import type { History } from '../revisions/history';
import type { PinSurvey } from '../sharing/pins';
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
export function reclaim(ledger: Ledger, latest: number, pins: PinSurvey): void {
  const { freeList, copiedPages, history, editor } = ledger;
  const keptBelow = new Map<number, number>();
  const watched = new Set<number>();

  /** The newest pin before the pages' death. They are held unless they were born after it. */
  function newestPin({ death, isBookkeeping }: Waiting): number {
    if (pins.holdsAll) return death - 1;
    if (isBookkeeping) return newestBelow(pins.deep, death);
    const kept = keptBelow.get(death) ?? history.newestKeptBelow(death);
    keptBelow.set(death, kept);
    return Math.max(kept, newestBelow(pins.all, death));
  }

  function settle(pages: Waiting): void {
    const holder = newestPin(pages);
    if (holder < pages.birth) return freeList.pages.freeExtent(pages);
    copiedPages.file(editor, holder, pages);
    // The revision tree says when it drops a holder; any other may go without notice.
    if (!watched.has(holder) && !history.keeps(holder)) copiedPages.watch(editor, holder);
    watched.add(holder);
  }

  if (!pins.holdsAll && copiedPages.tree.size > 0) {
    for (const holder of copiedPages.watched(pins.historyHeldBelow)) {
      if (pins.all.includes(holder)) continue;
      copiedPages.unwatch(editor, holder);
      if (!history.keeps(holder)) copiedPages.takeOut(editor, holder).forEach(settle);
    }
  }
  for (const { page, count, birth, isBookkeeping } of freeList.replaced) {
    settle({ page, count, birth, isBookkeeping, death: latest });
  }
  freeList.replaced = [];
}

/** The greatest of `sequences` below `limit`, or -1. */
function newestBelow(sequences: readonly number[], limit: number): number {
  let newest = -1;
  for (const sequence of sequences) if (sequence < limit && sequence > newest) newest = sequence;
  return newest;
}
