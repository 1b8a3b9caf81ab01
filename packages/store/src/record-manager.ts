import { hasCode, TreeringError } from '@treering/core';
import { FailStopDevice } from './commit/fail-stop-device';
import { chooseHeader, type Recovery, type Verdict } from './commit/recovery';
import { lockedError, Writer } from './commit/writer';
import type { Device } from './devices/device';
import { platform } from './platform';
import type { Secret } from './platform/platform';
import { type Header, isSameCommit, newHeader, type RevisionRoot } from './records/header';
import { HeaderSlots, type Slot } from './records/header-slots';
import { NodeStore } from './records/node-store';
import { RecordReader } from './records/record-reader';
import { Catalog } from './revisions/catalog';
import { HeaderWatch, readSettled } from './sharing/header-watch';
import type { Peers } from './sharing/peers';
import { type Pin, Pins } from './sharing/pins';

/**
 * - `write`: the only writer, for as long as it is open.
 * - `turns`: one of several writers.
 * - `read`: a reader beside whoever writes.
 * - `image`: a reader of bytes that cannot change.
 */
export type Access = 'write' | 'turns' | 'read' | 'image';

export interface StoreOptions {
  readonly access: Access;
  readonly path?: string;
  readonly create: boolean;
  readonly cacheBytes: number;
  readonly lockTimeoutMs: number;
  readonly secret: Secret | undefined;
  /** These two count only when the database is created. */
  readonly pageBytes: number;
  readonly keepRevisions: number;
}

/** A writer may overtake a reader that has no pin, but not again and again. */
const OVERTAKEN_ATTEMPTS = 20;

/** One handle on a database file. It opens the file and ties the parts of the store together. */
export class RecordManager {
  readonly device: FailStopDevice;
  /** The real path of the file behind the database, if there is one. */
  readonly path: string | undefined;
  readonly peers: Peers;
  readonly nodes: NodeStore;
  readonly pins: Pins;
  /** Absent on a read-only handle. */
  readonly writer: Writer | undefined;
  readonly #recoveryAtOpen: Recovery | undefined;
  /** Whether no other handle can commit. */
  readonly isExclusive: boolean;
  readonly #watch: HeaderWatch | undefined;
  #header: Header;
  #catalog: Catalog;

  /** It owns the device and the peers once it has returned. */
  constructor(rawDevice: Device, peers: Peers, options: StoreOptions) {
    const { access, lockTimeoutMs } = options;
    const device = (this.device = new FailStopDevice(rawDevice));
    const slots = new HeaderSlots(device);
    this.peers = peers;
    this.path = options.path;
    this.isExclusive = access === 'write' || access === 'image';

    // A file that is not ours is refused before any lock or marker appears beside it.
    readSlots(slots);
    const needsLock = access === 'write' || (access === 'turns' && !peers.isRecovered());
    if (needsLock && !peers.lockWriter(lockTimeoutMs)) throw lockedError(device.name);
    const isNew = readSlots(slots) === 'unborn';
    if (isNew) createDatabase(device, slots, needsLock && options.create, options);
    else slots.unlock(options.secret);

    const { pageBytes } = slots.requireSound()[0].header;
    const records = new RecordReader(device, pageBytes, slots.cipher);
    const nodes = (this.nodes = new NodeStore(records, options.cacheBytes));
    const verdict = needsLock ? chooseHeader(nodes, slots.requireSound()) : this.#observe(slots);
    const { header } = verdict.chosen;
    this.#recoveryAtOpen = verdict.recovery;
    this.#header = header;
    this.#catalog = new Catalog(nodes, header.catalog);
    this.#watch = this.isExclusive
      ? undefined
      : new HeaderWatch(slots, peers, header, verdict.rejected?.header);

    const { isExclusive } = this;
    const latest = (): Header => this.latest();
    const pins = new Pins({ peers, addressBytes: records.addressBytes, isExclusive, latest });
    this.pins = pins;
    if (access === 'read' || access === 'image') return;

    const publish = (committed: Header): void => this.#adopt(committed);
    const takesTurns = access === 'turns';
    const context = { device, nodes, peers, pins, takesTurns, lockTimeoutMs, publish };
    this.writer = new Writer(context, header);
    // A cleanly closed file is left untouched until the first write.
    // A first header is clean from the start, though its creator may not have got to sync it.
    const isClean = slots.sound().every((slot: Slot): boolean => slot.header.clean);
    const mayBeUnsynced =
      verdict.recovery !== undefined || !isClean || (header.sequence === 0 && !isNew);
    if (needsLock && mayBeUnsynced) this.writer.takeOver(verdict);
    peers.announceRecovered();
    if (needsLock && takesTurns) peers.unlockWriter();
  }

  /** What opening found, unless the writer has since had to step back at one of its turns. */
  get recovery(): Recovery | undefined {
    return this.writer?.stepBack ?? this.#recoveryAtOpen;
  }

  /** The newest commit that has finished, on any handle. */
  latest(): Header {
    if (this.#watch !== undefined) this.#adopt(this.#watch.poll());
    return this.#header;
  }

  /** The collections of the newest commit. Unless exclusive, its pages may be reused at any time. */
  latestCatalog(): Catalog {
    this.latest();
    return this.#catalog;
  }

  catalogOf(root: RevisionRoot): Catalog {
    return root === this.#header ? this.#catalog : new Catalog(this.nodes, root.catalog);
  }

  /**
   * For `work` that only reads. Where pins are not honoured, the writer may reuse pages under it.
   * That looks like damage, so it starts again, and in the end throws `EXPIRED`.
   */
  retryIfOvertaken<T>(work: () => T): T {
    for (let attempt = 1; ; attempt++) {
      const { sequence } = this.#header;
      try {
        return work();
      } catch (error) {
        if (this.pins.areHonoured || !hasCode(error, 'CORRUPT')) throw error;
        if (this.latest().sequence === sequence) throw error;
        if (attempt === OVERTAKEN_ATTEMPTS) throw this.expired(this.#header, error);
      }
    }
  }

  /** Whether the pages of a pin that is not honoured may have been reused. */
  isOvertaken(pin: Pin): boolean {
    return !pin.isHonoured && this.latest().sequence !== pin.root.sequence;
  }

  expired({ revision }: RevisionRoot, cause?: unknown): TreeringError {
    return new TreeringError(
      'EXPIRED',
      `revision ${revision} of ${this.device.name} has been overwritten, as this reader ` +
        'cannot write its pins beside the file. Take a new snapshot',
      { cause },
    );
  }

  /** Pins the newest commit with its history and bookkeeping, for reading all of the file. */
  pinWhole(): { pin: Pin; header: Header } {
    const pin = this.pins.pinLatest('deep');
    return { pin, header: pin.root };
  }

  close(): void {
    try {
      this.writer?.close();
    } finally {
      this.pins.forgetAll();
      this.nodes.cache.clear();
      try {
        this.peers.close();
      } finally {
        this.device.close();
      }
    }
  }

  #adopt(header: Header): void {
    if (header === this.#header) return;
    if (!isSameCommit(header, this.#header))
      this.#catalog = new Catalog(this.nodes, header.catalog);
    this.#header = header;
  }

  /** Finds the newest whole commit without the lock, and so without writing. */
  #observe(slots: HeaderSlots): Verdict {
    for (let attempt = 1; ; attempt++) {
      // Asked before the slots are read: by then, that writer had erased any incomplete commit.
      const isVouchedFor = this.peers.isRecovered();
      slots.refresh();
      const sound = readSettled(slots, this.peers);
      if (isVouchedFor) return { chosen: sound[0], rejected: undefined, recovery: undefined };
      // A writer that arrives meanwhile may reuse pages, but changes a slot first.
      const isFinal = (): boolean => attempt === OVERTAKEN_ATTEMPTS || !slots.refresh();
      try {
        const verdict = chooseHeader(this.nodes, sound);
        if (verdict.rejected === undefined || isFinal()) return verdict;
      } catch (error) {
        if (!hasCode(error, 'CORRUPT') || isFinal()) throw error;
      }
    }
  }
}

/** Throws if the file is neither a database nor the beginning of one. */
function readSlots(slots: HeaderSlots): 'unborn' | 'sound' {
  slots.refresh();
  if (slots.isUnborn()) return 'unborn';
  // Another handle may have created and filled it between our reading the slots and the size.
  if (slots.sound().length === 0) slots.refresh();
  slots.requireSound();
  return 'sound';
}

function createDatabase(
  device: Device,
  slots: HeaderSlots,
  mayCreate: boolean,
  { secret, pageBytes, keepRevisions }: StoreOptions,
): void {
  if (!mayCreate) throw new TreeringError('NOT_FOUND', `${device.name} holds no database yet`);
  slots.cipher = secret && platform.createCipher(secret);
  const header = newHeader(pageBytes, keepRevisions, slots.cipher);
  slots.write(0, header);
  slots.write(1, header);
  device.sync();
}
