import type { Device } from '@treering/store';
import { FileDevice, type SystemFile } from '@treering/store/records';
import { PageCache, type Survival, SURVIVALS } from './page-cache';
import { Random } from './random';
import { SECTOR_BYTES } from './sectors';

export type DiskCall = 'read' | 'write' | 'sync' | 'truncate' | 'size';

/** System calls and bytes so far. A transfer that comes up short makes more than one call. */
export type DiskCounts = Record<DiskCall | 'calls' | 'bytesRead' | 'bytesWritten', number>;

interface Fault {
  readonly kind: DiskCall | 'calls';
  readonly atCount: number;
  readonly code: string;
}

/** The `code` of the cause of every `IO` error from a device whose process has died. */
export const CRASH_CODE = 'ECRASHED';

function systemError(code: string): Error {
  return Object.assign(new Error(`${code}: simulated`), { code });
}

/**
 * One file on a disk that fails on demand, as one seed decides. It supplies only system calls:
 * the devices that it hands out are real `FileDevice`s, and all share one page cache.
 */
export class SimulatedDisk {
  readonly counts: DiskCounts = {
    calls: 0,
    read: 0,
    write: 0,
    sync: 0,
    truncate: 0,
    size: 0,
    bytesRead: 0,
    bytesWritten: 0,
  };
  /** The file cannot grow past this: a write stores what fits, then fails with `ENOSPC`. */
  capacityBytes: number = Infinity;
  /** Whether reads and writes are at random cut short or interrupted. */
  shortTransfers: boolean = false;
  /** While set, each `syncAsync` waits for `releaseSyncs`. */
  holdSyncs: boolean = false;
  /** Runs before each call, so that a test can record it or let another handle act first. */
  onCall: ((call: DiskCall, offset: number, length: number) => void) | undefined;

  #random: Random;
  #cache: PageCache = new PageCache();
  #faults: Fault[] = [];
  #heldSyncs: (() => void)[] = [];
  #crashes: number = 0;
  /** For each device, whether another device's sync has failed since its own last one. */
  #listeners: { missedFailure: boolean }[] = [];

  /** `initial` is copied, and is durable. */
  constructor(seed: number, initial?: Uint8Array) {
    this.#random = new Random(seed);
    if (initial !== undefined) this.#cache.write(initial, 0);
    this.#cache.sync();
  }

  /** How many times the process has died, by an armed crash, a kill or a power cut. */
  get crashes(): number {
    return this.#crashes;
  }

  /** Armed crashes and errors that have not happened yet. */
  get armedFaults(): number {
    return this.#faults.length;
  }

  get heldSyncs(): number {
    return this.#heldSyncs.length;
  }

  get unsyncedChanges(): number {
    return this.#cache.unsyncedChanges;
  }

  get sizeBytes(): number {
    return this.#cache.sizeBytes;
  }

  /** A device that works until the next crash. After that only `close` does not throw. */
  open({ readOnly = false }: { readOnly?: boolean } = {}): Device {
    const born = this.#crashes;
    const begin = (call: DiskCall, offset: number = 0, length: number = 0): string | undefined => {
      if (born === this.#crashes) this.onCall?.(call, offset, length);
      if (born !== this.#crashes) throw systemError(CRASH_CODE);
      if (readOnly && (call === 'write' || call === 'truncate')) throw systemError('EBADF');
      return this.#count(call);
    };
    const listener = { missedFailure: false };
    this.#listeners.push(listener);
    // As on Linux, a failed write-back is reported once to every descriptor that was open.
    const beginSync = (): string | undefined => {
      const fault = begin('sync');
      if (fault !== undefined && fault !== 'EINTR') {
        for (const other of this.#listeners) other.missedFailure = other !== listener;
      }
      if (!listener.missedFailure) return fault;
      listener.missedFailure = false;
      throw systemError('EIO');
    };
    const file: SystemFile = {
      read: (target, start, length, offset) =>
        this.#read(target.subarray(start, start + length), offset, begin('read', offset, length)),
      write: (source, start, length, offset) =>
        this.#write(source.subarray(start, start + length), offset, begin('write', offset, length)),
      sync: () => this.#sync(beginSync(), this.#cache.mark()),
      syncAsync: async () => this.#syncLater(beginSync(), born),
      size: () => {
        this.#raise(begin('size'));
        return this.#cache.sizeBytes;
      },
      truncate: (sizeBytes) => this.#truncate(sizeBytes, begin('truncate', sizeBytes)),
      close: () => {},
    };
    return new FileDevice(`simulated disk ${this.#random.seed}`, file);
  }

  /**
   * Kills the process in the k-th call from now, the next being 1. That call may take effect in
   * part. The cache survives; follow with `powerCut` to lose it too.
   */
  crashAt(k: number, kind?: DiskCall): void {
    this.failAt(k, kind, CRASH_CODE);
  }

  /** Makes the k-th call from now, or the k-th of one kind, fail once. */
  failAt(k: number, kind?: DiskCall, code: string = 'EIO'): void {
    if (!Number.isInteger(k) || k < 1) throw new RangeError(`Calls count from 1, not ${k}`);
    const counter = kind ?? 'calls';
    this.#faults.push({ kind: counter, atCount: this.counts[counter] + k, code });
  }

  disarm(): void {
    this.#faults = [];
  }

  /** Ends every open device and disarms every fault. Unsynced writes stay in the cache. */
  killProcess(): void {
    this.#crashes++;
    this.#listeners = [];
    this.disarm();
    this.releaseSyncs();
  }

  /** Kills the process and loses the cache. Returns how the survivors were chosen. */
  powerCut(survival: Survival = this.#random.pick(SURVIVALS)): Survival {
    this.killProcess();
    this.#cache.powerCut(this.#random, survival);
    return survival;
  }

  /** Drops from the cache what a failed sync left there unwritten. */
  evict(): void {
    this.#cache.evict();
  }

  /** Lets the oldest held syncs finish, which they do once the caller awaits. */
  releaseSyncs(count: number = Infinity): void {
    for (const release of this.#heldSyncs.splice(0, count)) release();
  }

  /** Damages the cache and the platter alike. Returns the byte's offset. */
  flipBit(
    offset: number = this.#random.below(this.sizeBytes),
    bit: number = this.#random.below(8),
  ): number {
    if (offset >= this.sizeBytes) throw new RangeError(`${offset} is past the end of the file`);
    this.#cache.flipBit(offset, bit);
    return offset;
  }

  /** The file as reads see it. */
  toBytes(): Uint8Array {
    const bytes = new Uint8Array(this.sizeBytes);
    this.#cache.read(bytes, 0);
    return bytes;
  }

  /**
   * The same file, unsynced writes included, with no devices, faults or counts. Unless given a
   * seed, it makes the choices that this disk would make.
   */
  clone(seed?: number): SimulatedDisk {
    const copy = new SimulatedDisk(0);
    copy.#random = seed === undefined ? this.#random.clone() : new Random(seed);
    copy.#cache = this.#cache.clone();
    copy.capacityBytes = this.capacityBytes;
    copy.shortTransfers = this.shortTransfers;
    return copy;
  }

  /** Returns the code of the fault that is due, if any. A crash comes before an error. */
  #count(call: DiskCall): string | undefined {
    this.counts.calls++;
    this.counts[call]++;
    if (this.#faults.length === 0) return undefined;
    const due = this.#faults.filter(({ kind, atCount }) => this.counts[kind] === atCount);
    this.#faults = this.#faults.filter((fault) => !due.includes(fault));
    return (due.find(({ code }) => code === CRASH_CODE) ?? due.at(0))?.code;
  }

  #raise(fault: string | undefined): void {
    if (fault === CRASH_CODE) this.killProcess();
    if (fault !== undefined) throw systemError(fault);
  }

  #shorten(length: number): number {
    if (!this.shortTransfers || this.#random.chance(0.5)) return length;
    if (this.#random.chance(0.2)) throw systemError('EINTR');
    return this.#random.between(1, length);
  }

  #read(target: Uint8Array, offset: number, fault: string | undefined): number {
    this.#raise(fault);
    const count = this.#cache.read(target.subarray(0, this.#shorten(target.length)), offset);
    this.counts.bytesRead += count;
    return count;
  }

  #write(source: Uint8Array, offset: number, fault: string | undefined): number {
    const room = Math.max(this.capacityBytes, this.sizeBytes) - offset;
    let length: number;
    if (fault === undefined) {
      if (room <= 0) throw systemError('ENOSPC');
      length = this.#shorten(source.length);
    } else {
      // It gets as far as some sector boundary: perhaps nowhere, perhaps all the way.
      const start = offset % SECTOR_BYTES;
      const sectors = this.#random.between(0, Math.ceil((start + source.length) / SECTOR_BYTES));
      length = sectors * SECTOR_BYTES - start;
    }
    length = Math.max(0, Math.min(length, source.length, room));
    this.#cache.write(source.subarray(0, length), offset);
    this.counts.bytesWritten += length;
    this.#raise(fault);
    return length;
  }

  #truncate(sizeBytes: number, fault: string | undefined): void {
    const fits = sizeBytes <= Math.max(this.capacityBytes, this.sizeBytes);
    if (fits && (fault === undefined || this.#random.chance(0.5))) this.#cache.truncate(sizeBytes);
    this.#raise(fault ?? (fits ? undefined : 'ENOSPC'));
  }

  #sync(fault: string | undefined, mark: number): void {
    if (fault === undefined || (fault === CRASH_CODE && this.#random.chance(0.25))) {
      this.#cache.sync(mark);
    } else if (fault !== CRASH_CODE && fault !== 'EINTR') {
      this.#cache.failSync(this.#random, this.#random.pick(SURVIVALS), mark);
    }
    this.#raise(fault);
  }

  async #syncLater(fault: string | undefined, born: number): Promise<void> {
    const mark = this.#cache.mark();
    if (fault === CRASH_CODE) this.#sync(fault, mark);
    await new Promise<void>((resolve) => {
      if (this.holdSyncs) this.#heldSyncs.push(resolve);
      else resolve();
    });
    if (born !== this.#crashes) throw systemError(CRASH_CODE);
    this.#sync(fault, mark);
  }
}
