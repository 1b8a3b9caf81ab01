import { equalBytes, TreeringError } from '@treering/core';
import type { Device } from '../host/device';
import { type Header, type HeaderSlots, isSameCommit, pagedBytes } from '../pages/header';

/** How much a commit may write on the strength of one check. */
const UNCHECKED_BYTES = 1024 * 1024;
const ONE_BYTE = new Uint8Array(1);

/** Whether the file has the log's last entry and, if `isLast`, none after it. */
export type TailCheck = (isLast: boolean) => boolean;

/** Where a commit stands that only appends to the log. An `fstat` would slow its sync. */
type Append = 'without a sync' | 'before its sync' | 'after its sync';

/**
 * Notices that a writer's file has been removed, overwritten or cut short, which no lock prevents
 * and no write reports. A check is one `fstat`, and a read of the headers and of the log's
 * last checksum. Only real files are checked.
 */
export class FileGuard {
  /** Once the file is lost, it stays so. */
  #loss: string | undefined = undefined;
  readonly #device: Device;
  readonly #slots: HeaderSlots;
  readonly #isTailIntact: TailCheck;
  readonly #isFile: boolean;
  /** Some file systems count no names. */
  readonly #hadName: boolean;
  /** Whether no other writer may change the file now. */
  #isOurTurn: boolean;
  /** The length that the file had, or that our writes have given it. */
  #leastBytes: number;
  #uncheckedBytes: number = 0;

  /** `slots` are those through which the writer writes, so a change in them is not its own. */
  constructor(device: Device, slots: HeaderSlots, isOurTurn: boolean, isTailIntact: TailCheck) {
    const status = device.status?.();
    this.#device = device;
    this.#slots = slots;
    this.#isTailIntact = isTailIntact;
    this.#isFile = status !== undefined;
    this.#hadName = (status?.nlink ?? 0) > 0;
    this.#isOurTurn = isOurTurn;
    this.#leastBytes = status?.size ?? 0;
    slots.refresh();
  }

  /** Looks at the file. Between turns, only a removal can be told from another writer's work. */
  isLost(append?: Append): boolean {
    if (!this.#isFile || this.#loss !== undefined) return this.#isFile;
    const status = this.#needsStatus(append) ? this.#device.status?.() : undefined;
    const isBeforeAppend = append !== undefined && append !== 'after its sync';
    if (status?.nlink === 0 && this.#hadName) this.#loss = 'removed or replaced';
    else if (!this.#isOurTurn) return false;
    // A copy that has gone on elsewhere keeps our last entry, so that cannot stand in for these.
    else if (this.#slots.refresh()) this.#loss = 'overwritten';
    else if (status !== undefined && status.size < this.#leastBytes) this.#loss = 'cut short';
    else if (!this.#isTailIntact(isBeforeAppend)) {
      this.#loss = this.#device.size() < this.#leastBytes ? 'cut short' : 'overwritten';
    }
    return this.#loss !== undefined;
  }

  check(append?: Append): void {
    if (!this.isLost(append)) return;
    throw new TreeringError(
      'IO',
      `${this.#device.name} was ${this.#loss} while it was open, so nothing more can be ` +
        'written to it. Close it and open it again; before that, db.backup(otherPath) can save ' +
        'a file that was removed or replaced',
    );
  }

  /** Says, only once, that another writer has been at work since our turn at `known`. Check next. */
  beginTurn(known: Header): boolean {
    const hasChanged = !this.#isOurTurn && this.#slots.refresh();
    if (this.#isFile && !this.#isOurTurn) this.#compareWith(known);
    this.#isOurTurn = true;
    return hasChanged;
  }

  refuseOlderCopy(): void {
    if (this.#isFile) this.#loss ??= 'overwritten';
    this.check();
  }

  endTurn(): void {
    this.#isOurTurn = false;
  }

  /** Runs `work`, which calls none of the user's code, with one check for all its small writes. */
  checkOnceFor<T>(work: () => T, append?: Append): T {
    this.check(append);
    this.#uncheckedBytes = UNCHECKED_BYTES;
    try {
      return work();
    } finally {
      this.#uncheckedBytes = 0;
    }
  }

  write(source: Uint8Array, offset: number): void {
    if ((this.#uncheckedBytes -= source.length) < 0) this.check();
    this.#device.write(source, offset);
    this.#leastBytes = Math.max(this.#leastBytes, offset + source.length);
  }

  truncate(sizeBytes: number): void {
    this.check();
    this.#leastBytes = sizeBytes;
    this.#device.truncate(sizeBytes);
  }

  #needsStatus(append: Append | undefined): boolean {
    // Appending harms no file that has been removed, and the check after the sync reports it.
    if (append !== 'after its sync') return append !== 'before its sync';
    const device = this.#device;
    const lastByte = Math.max(this.#leastBytes - 1, 0);
    return !device.surelyHasName?.() || device.read(ONE_BYTE, lastByte) === 0;
  }

  /** A header does not say which database it is of, so this can only ask whether it could follow. */
  #compareWith(known: Header): void {
    const sound = this.#slots.sound();
    const newest = sound[0]?.header;
    if (newest === undefined || !couldFollow(known, newest, sound.length === 1)) {
      this.#loss ??= 'overwritten';
      return;
    }
    // Others may have cut off the free end, but no more: they write a header after its pages.
    this.#leastBytes = pagedBytes(newest);
  }
}

/** A file that has gone back behind `known` has lost a commit, whatever the cause. */
function couldFollow(known: Header, found: Header, isOtherSlotDamaged: boolean): boolean {
  const [key, foundKey] = [known.keyInfo, found.keyInfo];
  if (found.pageBytes !== known.pageBytes) return false;
  if (key && foundKey ? !equalBytes(key, foundKey) : key !== foundKey) return false;
  if (isOtherSlotDamaged || isSameCommit(known, found)) return true;
  if (found.sequence <= known.sequence || found.revision < known.revision) return false;
  return found.revision > known.revision || found.timeMs === known.timeMs;
}
