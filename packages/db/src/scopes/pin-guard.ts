// What is done about readers that are left open.
import { TreeringError } from '@treering/core';
import { CopiedPages, type Pin, platform, type RecordManager } from '@treering/store';

interface Charge {
  manager: RecordManager | undefined;
  pin: Pin | undefined;
}

const MAX_SPARE_GUARDS = 64;
/** Iterators on fewer commits, or that hold less, are no cause for alarm. */
const FEW_COMMITS = 8;
const FEW_BYTES = 512 * 1024;
/** So many are, however large the file. */
const MANY_COMMITS = 1000;
/** A look lists the pages that they hold, so the next waits until the count has grown by this factor. */
const LOOK_SPACING = 1.25;

const collected = new FinalizationRegistry(({ manager, pin }: Charge): void => {
  if (manager === undefined || pin === undefined || !manager.pins.holds(pin)) return;
  if (pin.kind === 'shared') {
    platform.warn(
      `a snapshot of revision ${pin.root.revision} of ${manager.device.name} was never closed, ` +
        'and kept its pages from reuse until now. Call close(), or use db.read()',
    );
  }
  try {
    manager.pins.release(pin);
  } catch {
    // Nobody could catch it here. The next pin that changes publishes the right list.
  }
});

const spare: PinGuard[] = [];

/**
 * Releases a pin if it is collected while armed, so only the pin's holder may refer to it. Guards
 * are reused, since registering with the collector costs as much as a lookup.
 */
export class PinGuard {
  readonly #charge: Charge = { manager: undefined, pin: undefined };

  private constructor() {
    collected.register(this, this.#charge);
  }

  static arm(manager: RecordManager, pin: Pin): PinGuard {
    const guard = spare.pop() ?? new PinGuard();
    guard.#charge.manager = manager;
    guard.#charge.pin = pin;
    return guard;
  }

  /** The holder must drop the guard, which goes on to serve another. */
  disarm(): void {
    this.#charge.manager = this.#charge.pin = undefined;
    if (spare.length < MAX_SPARE_GUARDS) spare.push(this);
  }
}

/**
 * Warns, once for a handle, when open iterators swell the file. Nothing tells one that was dropped
 * from one that will go on, until the collector runs, so their pins are never taken away.
 */
export class IteratorAlarm {
  #lookAtCommits: number = FEW_COMMITS;

  check(manager: RecordManager): void {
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
    platform.warn(
      `unfinished iterators, cursors or streams hold ${commits} revisions of ${manager.device.name}, ` +
        `and keep ${heldBytes} of its ${fileBytes} bytes from reuse. End each with return(), close() ` +
        'or destroy(), or peek with first(); db.readers() lists them',
    );
  }
}

function measureIterators(manager: RecordManager): { heldBytes: number; fileBytes: number } {
  const { pins, nodes } = manager;
  const { pin, header } = manager.pinWhole();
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
