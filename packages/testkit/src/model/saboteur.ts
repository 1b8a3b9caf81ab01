import { hasCode } from '@treering/core';
import type { Random } from '../random';
import { SECTOR_BYTES } from '../sectors';
import { CRASH_CODE, type DiskCall, type SimulatedDisk } from '../simulated-disk';

export type Mishap = 'crash' | 'readError' | 'writeError' | 'syncError' | 'fullDisk';

interface Trap {
  readonly mishap: Mishap;
  readonly calls: readonly DiskCall[];
  callsLeft: number;
}

/** The calls that each trap counts, and how many of them may pass first. */
const TRAPS: readonly [Mishap, DiskCall[], number][] = [
  ['crash', ['write', 'sync', 'truncate'], 25],
  ['crash', ['sync'], 4],
  ['crash', ['read', 'size', 'write', 'sync', 'truncate'], 100],
  ['readError', ['read', 'size'], 10],
  ['readError', ['read', 'size'], 100],
  ['writeError', ['write', 'truncate'], 15],
  ['syncError', ['sync'], 4],
  ['fullDisk', ['write'], 1],
];

/** Makes one device call go wrong. Unlike the disk's own faults, it can spare the model's audits. */
export class Saboteur {
  /** What has gone wrong since the last `reset`. */
  mishap: Mishap | undefined = undefined;
  /** Runs before each call that changes the file. */
  beforeChange: (() => void) | undefined = undefined;
  readonly #disk: SimulatedDisk;
  readonly #shortensTransfers: boolean;
  #trap: Trap | undefined = undefined;
  #isPaused: boolean = false;

  constructor(disk: SimulatedDisk, shortensTransfers: boolean) {
    this.#shortensTransfers = shortensTransfers;
    this.#disk = disk;
    disk.onCall = this.#onCall.bind(this);
  }

  /** A trap stays set from step to step, until it springs or now and then another replaces it. */
  arm(random: Random): void {
    if (this.#trap !== undefined && random.chance(0.7)) return;
    const [mishap, calls, mostCalls] = random.pick(TRAPS);
    this.reset();
    this.#trap = { mishap, calls, callsLeft: random.between(1, mostCalls) };
    if (mishap === 'fullDisk') this.#disk.capacityBytes = this.#disk.sizeBytes + random.below(4000);
  }

  reset(): void {
    this.mishap = this.#trap = undefined;
    this.#disk.capacityBytes = Infinity;
  }

  /** Whether `error` is the database's report of the mishap. */
  explains(error: unknown): boolean {
    return this.mishap !== undefined && hasCode(error, 'IO');
  }

  /** Runs `work` on a disk that does not fail, unless it is full. */
  spare<T>(work: () => T): T {
    const wasPaused = this.#isPaused;
    this.#isPaused = true;
    try {
      return work();
    } finally {
      this.#isPaused = wasPaused;
    }
  }

  /** The same for the microtasks that are queued by now. */
  async spareMicrotask(): Promise<void> {
    this.#isPaused = true;
    await undefined;
    this.#isPaused = false;
  }

  #onCall(call: DiskCall, offset: number, length: number): void {
    if (!this.#isPaused && call !== 'read' && call !== 'size') this.beforeChange?.();
    // One sector is written whole or not at all, and a header is one sector.
    this.#disk.shortTransfers = this.#shortensTransfers && length > SECTOR_BYTES;
    const trap = this.#trap;
    // A full disk stays full for a spared read, which may first write out the transaction's buffer.
    if (this.#isPaused && trap?.mishap !== 'fullDisk') return;
    if (trap === undefined || !trap.calls.includes(call)) return;
    if (trap.mishap === 'fullDisk') {
      if (offset + length <= this.#disk.capacityBytes) return;
    } else {
      if (--trap.callsLeft > 0) return;
      this.#disk.failAt(1, call, trap.mishap === 'crash' ? CRASH_CODE : 'EIO');
    }
    this.mishap = trap.mishap;
    this.#trap = undefined;
  }
}
