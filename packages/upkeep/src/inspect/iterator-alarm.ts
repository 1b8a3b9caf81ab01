import { TreeringError } from '@treering/core';
import type { Store } from '@treering/store';
import { CopiedPages, managerOf, type RecordManager } from '@treering/store/records';

/** Iterators on fewer commits, or that hold less, are no cause for alarm. */
const FEW_COMMITS = 8;
const FEW_BYTES = 1024 * 1024;
/** So many are, however large the file. */
const MANY_COMMITS = 1000;
/** A look lists the pages that they hold, so the next waits until the count has grown by this factor. */
const LOOK_SPACING = 1.25;

/**
 * Warns, once for a handle, when open iterators swell the file. Nothing tells one that was dropped
 * from one that will go on, until the collector runs, so their pins are never taken away.
 */
export class IteratorAlarm {
  #lookAtCommits: number = FEW_COMMITS;

  check(store: Store): void {
    const manager = managerOf(store);
    const commits = manager.pins.iterated.size;
    if (commits < this.#lookAtCommits) {
      // Once they have gone, others may come that hold more.
      if (commits === 0 && this.#lookAtCommits !== Infinity) this.#lookAtCommits = FEW_COMMITS;
      return;
    }
    this.#lookAtCommits = commits * LOOK_SPACING;
    const { heldBytes, fileBytes } = measureIterators(manager);
    const isSwollen = heldBytes > FEW_BYTES && heldBytes > fileBytes / 2;
    if (!isSwollen && commits < MANY_COMMITS) return;
    this.#lookAtCommits = Infinity;
    store.host.warn(
      `unfinished iterators, cursors or streams hold ${commits} revisions of ${manager.device.name}, ` +
        `and keep ${heldBytes} of its ${fileBytes} bytes from reuse. End each with return(), close() ` +
        'or destroy(), or peek with first(); db.readers() lists them',
    );
  }
}

function measureIterators(manager: RecordManager): { heldBytes: number; fileBytes: number } {
  const { pins, nodes } = manager;
  const pin = pins.pinLatest('deep');
  const header = pin.root;
  let heldPages = 0;
  try {
    const copiedPages = new CopiedPages(nodes.tree(header.copiedPages));
    for (const holder of pins.iterated.keys()) {
      for (const { count } of copiedPages.filed(holder)) heldPages += count;
    }
  } catch (error) {
    // The read that led here needs none of these pages, and must not fail for them.
    if (!(error instanceof TreeringError)) throw error;
  } finally {
    pins.release(pin);
  }
  return { heldBytes: heldPages * header.pageBytes, fileBytes: header.endPage * header.pageBytes };
}
