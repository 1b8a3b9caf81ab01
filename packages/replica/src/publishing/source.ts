// The database that is published, as an ordinary reader sees it.
import { open } from 'node:fs/promises';
import { TreeringError } from '@treering/core';
import type { Pin, Store } from '@treering/store';
import {
  CatalogTree,
  type HeldPin,
  managerOf,
  NodeStore,
  type RecordManager,
} from '@treering/store/records';
import { messageOf } from '../base/errors';
import type { Run } from '../base/run';
import type { Summary } from './summary';

const SCAN_CACHE_BYTES = 4 * 1024 * 1024;

export class Source {
  readonly manager: RecordManager;
  /** A cache of its own for reading everything, so that the handle's readers keep theirs. */
  readonly #scanned: NodeStore;

  constructor(store: Store) {
    this.manager = managerOf(store);
    this.#scanned = new NodeStore(this.manager.nodes.records, SCAN_CACHE_BYTES);
  }

  /** The latest revision, once a power cut can no longer take it from the source. */
  async pinSynced(): Promise<HeldPin> {
    const pin = this.manager.pin('following');
    try {
      await this.#sync();
      return pin;
    } catch (error) {
      this.release(pin);
      throw error;
    }
  }

  release(pin: Pin | undefined): void {
    if (pin !== undefined && !this.manager.isClosed) this.manager.release(pin as HeldPin);
  }

  scan({ root }: HeldPin): CatalogTree {
    return new CatalogTree(this.#scanned, this.manager.options.algorithmOf, root);
  }

  /** Brings the summary of the pinned revision up to date, or works at it until `endMs`. */
  async refresh(summary: Summary, pin: HeldPin, run: Run, endMs: number = Infinity): Promise<void> {
    const isEnough = (): boolean => run.host.now() >= endMs;
    for (const _ of summary.refresh(this.scan(pin), this.manager.device.size(), isEnough))
      if (run.isPauseDue) await run.pause();
  }

  async #sync(): Promise<void> {
    const { writer, isExclusive, device, options } = this.manager;
    if (isExclusive) return writer?.syncAsync();
    // Only the writer's own sync also keeps it from overwriting the header.
    writer?.sync();
    if (writer || process.platform !== 'win32' || options.path === undefined)
      return device.syncAsync();
    try {
      // Windows syncs only what is open for writing.
      const file = await open(options.path, 'r+');
      await file.datasync().finally(() => file.close());
    } catch (cause) {
      throw new TreeringError('IO', `cannot sync ${device.name}: ${messageOf(cause)}`, { cause });
    }
  }
}
