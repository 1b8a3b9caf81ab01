import type { Host } from '../host/host';
import type { Peers } from '../host/peers';
import { type Header, type HeaderSlots, isSameCommit, type Slot } from '../pages/header';

/** A slot caught in mid-write is whole within microseconds; one that stays bad this long is damaged. */
const QUICK_REREADS = 3;
const PATIENT_REREADS = 100;

/** Reads the slots until both are sound, or until it is clear that no writer is at work on one. */
export function readSettled(slots: HeaderSlots, peers: Peers, host: Host): Slot[] {
  for (let attempt = 0; attempt < PATIENT_REREADS && slots.sound().length < 2; attempt++) {
    const isQuick = attempt < QUICK_REREADS;
    if (!isQuick && !peers.isRecovered()) break;
    if (!isQuick) host.sleep(1);
    slots.refresh();
  }
  return slots.requireSound();
}

/** Follows the commits that other handles make. */
export class HeaderWatch {
  readonly #slots: HeaderSlots;
  readonly #settle: () => Slot[];
  /** Found incomplete at open. It stays in its slot until a writer erases it. */
  readonly #rejected: Header | undefined;
  #latest: Header;
  #isUnsettled: boolean = false;

  constructor(
    slots: HeaderSlots,
    settle: () => Slot[],
    latest: Header,
    rejected: Header | undefined,
  ) {
    this.#slots = slots;
    this.#settle = settle;
    this.#latest = latest;
    this.#rejected = rejected;
  }

  /**
   * The newest commit; one read of the device if nothing has changed. A header that appears while
   * we run needs no verifying, as its records were written before it and the system's cache lives.
   */
  poll(): Header {
    if (!this.#slots.refresh() && !this.#isUnsettled) return this.#latest;
    // Stays set if a read fails below, so that the change is not forgotten.
    this.#isUnsettled = true;
    const sound = this.#settle();
    this.#isUnsettled = false;
    const rejected = this.#rejected;
    const newest = sound.find(({ header }: Slot) => !rejected || !isSameCommit(header, rejected));
    if (newest === undefined) return this.#latest;
    // Beside a damaged slot, the other may be older than what we have seen.
    if (sound.length === 2 || newest.header.sequence >= this.#latest.sequence) {
      this.#latest = newest.header;
    }
    return this.#latest;
  }
}
