import type { Device } from '../host/device';
import type { Frame } from '../log/entries';
import type { Log } from '../log/log';
import { HEADER_AREA_BYTES } from '../pages/geometry';
import { type Header, type HeaderSlots, pagedBytes } from '../pages/header';
import type { NodeStore } from '../pages/node-store';
import type { RecordWriter } from '../pages/records';
import { rewriteUnsynced, type Verdict } from './recovery';

/**
 * The order of header writes and syncs, on which every promise about crashes rests. One slot holds
 * the last synced commit and is never written; commits go to the other until a sync swaps the roles.
 */
export class DurableHeaders {
  latest: Header;
  synced: Header;
  #syncedSlot: number;
  /** Whether the other slot holds the latest header too. */
  #isCopied: boolean = true;
  /** How many entries this handle has appended to logs, and how many of them are durable. */
  #entries: number = 0;
  #syncedEntries: number = 0;
  readonly #log: Log;
  readonly #device: Device;
  readonly #slots: HeaderSlots;

  private constructor(device: Device, slots: HeaderSlots, log: Log, header: Header, slot: number) {
    this.#log = log;
    this.#device = device;
    this.#slots = slots;
    this.latest = this.synced = header;
    this.#syncedSlot = slot;
  }

  /** A header is written before its sync and cannot say that it is durable, so this makes sure. */
  static takeOver(
    nodes: NodeStore,
    out: RecordWriter,
    slots: HeaderSlots,
    log: Log,
    { chosen: { header, index }, rejected, recovery }: Verdict,
  ): DurableHeaders {
    const { device } = nodes.records;
    // Where a later header was rejected, that header vouches for this one's records.
    if (rejected === undefined) rewriteUnsynced(nodes, out, header);
    log.rewriteUnsynced();
    slots.write(index, header);
    device.sync();
    log.beginSync()();
    // A rejected commit must be gone for good before its number and its pages are used again.
    const mustErase = rejected !== undefined || recovery?.damagedHeader === true;
    if (mustErase) {
      // If this sync fails, two clean slots in the system's cache would hide that from the next writer.
      slots.write(1 - index, { ...header, clean: false });
      device.sync();
    }
    // This tells a writer that takes turns with us that its idea of the synced slot is out of date.
    if (!mustErase || header.clean) slots.write(1 - index, header);
    return new DurableHeaders(device, slots, log, header, index);
  }

  get isHeaderSynced(): boolean {
    return this.synced === this.latest;
  }

  get isSynced(): boolean {
    return this.isHeaderSynced && this.#syncedEntries === this.#entries;
  }

  write(header: Header): void {
    this.#slots.write(1 - this.#syncedSlot, header);
    this.latest = header;
    this.#isCopied = false;
  }

  /**
   * Appends to the log, after `syncHeader`. With the header synced and in both slots, no recovery can
   * step back to one that does not name the entry's segment. The entry's own sync covers the copy.
   */
  append(entry: Uint8Array, frame: Frame): void {
    if (!this.#isCopied) this.#slots.write(1 - this.#syncedSlot, this.latest);
    this.#isCopied = true;
    this.#log.write(entry, frame);
    this.#entries++;
  }

  syncHeader(): void {
    if (!this.isHeaderSynced) this.sync();
  }

  sync(): void {
    if (this.isSynced) return;
    const noteSynced = this.#beginSync();
    this.#device.sync();
    noteSynced();
  }

  /** Until it ends, a `sync` must come before any `write`; it then overtakes this one. */
  async syncAsync(): Promise<void> {
    if (this.isSynced) return;
    const noteSynced = this.#beginSync();
    await this.#device.syncAsync();
    noteSynced();
  }

  /** Puts the latest commit in both slots with the clean mark, and cuts off the free end. */
  markClean(): void {
    this.sync();
    if (!this.latest.clean) {
      // One slot at a time, so that a crash always leaves the other whole.
      for (let round = 0; round < 2; round++) {
        this.write({ ...this.latest, clean: true });
        this.sync();
      }
    }
    // Only now can no recovery go back to a header with a later end.
    const endBytes = pagedBytes(this.latest) || HEADER_AREA_BYTES;
    if (this.#device.size() > endBytes) this.#device.truncate(endBytes);
  }

  /** A sync covers only what was written before it began. */
  #beginSync(): () => void {
    const [header, entries, noteLogSynced] = [this.latest, this.#entries, this.#log.beginSync()];
    return (): void => {
      noteLogSynced();
      this.#syncedEntries = Math.max(this.#syncedEntries, entries);
      if (this.latest !== header || this.synced === header) return;
      this.synced = header;
      this.#syncedSlot = 1 - this.#syncedSlot;
    };
  }
}
