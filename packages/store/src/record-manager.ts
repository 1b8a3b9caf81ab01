import { hasCode, TreeringError } from '@treering/core';
import { FailStopDevice } from './commit/fail-stop-device';
import { chooseHeader, type Recovery, type Verdict, withLog } from './commit/recovery';
import { lockedError, Writer } from './commit/writer';
import type { Device } from './host/device';
import { closedError } from './host/file-device';
import { closeFile, type Host, type OpenedFile } from './host/host';
import { NO_PEERS, type Peers } from './host/peers';
import { ScratchFile } from './host/scratch-file';
import { Log } from './log/log';
import { commitNumber, type Head, type LoggedRoot } from './log/replay';
import { type Header, HeaderSlots, isSameCommit, newHeader, type Slot } from './pages/header';
import { NodeStore, type UserCode } from './pages/node-store';
import { RecordReader } from './pages/records';
import type { RevisionRoot } from './pages/root';
import { CatalogTree } from './revisions/catalog';
import { findKept, listRevisions, noSuchRevision, type RevisionInfo } from './revisions/lookup';
import { HeaderWatch, readSettled } from './sharing/header-watch';
import { Lease, LeaseWait } from './sharing/leases';
import { type HeldPin, type PinKind, Pins } from './sharing/pins';
import type { Store, StoreOptions } from './store';

/** A writer may overtake a reader that has no pin, but not again and again. */
const OVERTAKEN_ATTEMPTS = 20;

/** Opens a store on a file, which it then owns. The file is closed if that fails. */
export function openStore(file: OpenedFile, options: StoreOptions): Store {
  try {
    return new RecordManager(file.device, file.peers ?? NO_PEERS, options);
  } catch (error) {
    closeFile(file);
    throw error;
  }
}

/** What lies behind the facade, for those who work on records. */
export function managerOf(store: Store): RecordManager {
  store.requireOpen();
  return store as RecordManager;
}

/** One handle on a database file. It opens the file and ties the parts of the store together. */
export class RecordManager implements Store {
  readonly options: StoreOptions;
  readonly host: Host;
  readonly name: string;
  readonly device: FailStopDevice;
  readonly peers: Peers;
  readonly nodes: NodeStore;
  readonly userCode: UserCode;
  readonly pins: Pins;
  /** Absent on a read-only handle. */
  readonly writer: Writer | undefined;
  readonly #recoveryAtOpen: Recovery | undefined;
  /** Whether no other handle can commit. */
  readonly isExclusive: boolean;
  isClosed: boolean = false;
  readonly #watch: HeaderWatch | undefined;
  readonly #lease: Lease | undefined;
  readonly #leaseWait: LeaseWait;
  readonly #log: Log;
  /** The collections of one commit, kept for as long as it is the latest. */
  #current: { readonly head: Head; readonly catalog: CatalogTree } | undefined = undefined;

  constructor(rawDevice: Device, peers: Peers, options: StoreOptions) {
    const { host, algorithmOf, access, lockTimeoutMs } = options;
    const device = (this.device = new FailStopDevice(rawDevice));
    const slots = new HeaderSlots(device);
    this.peers = peers;
    this.options = options;
    this.host = host;
    this.name = device.name;
    this.isExclusive = access === 'write' || access === 'image';

    // A file that is not ours is refused before any lock or marker appears beside it.
    readSlots(slots);
    const needsLock = access === 'write' || (access === 'turns' && !peers.isRecovered());
    if (needsLock && !peers.lockWriter(lockTimeoutMs)) throw lockedError(device.name, peers);
    const isNew = readSlots(slots) === 'unborn';
    if (isNew) createDatabase(device, slots, needsLock && options.create, options);
    else slots.unlock(host, options.secret);

    const { pageBytes } = slots.requireSound()[0].header;
    const records = new RecordReader(device, pageBytes, slots.cipher);
    const nodes = (this.nodes = new NodeStore(records, options.cacheBytes));
    this.userCode = nodes.cache.userCode;
    const settle = (): Slot[] => readSettled(slots, peers, host);
    const verdict = needsLock ? chooseHeader(nodes, slots.requireSound()) : this.#observe(slots);
    const { header } = verdict.chosen;
    const hasReaders = (): boolean => !pins.isEmpty || this.userCode.isRunning;
    const log = (this.#log = new Log(records, header, hasReaders));
    this.#watch = this.isExclusive
      ? undefined
      : new HeaderWatch(slots, settle, header, verdict.rejected?.header);

    const { isExclusive } = this;
    const latest = (): Head => this.latest();
    const recent = (): Head => this.#recent();
    this.#lease = isExclusive ? undefined : peers.board && new Lease(peers.board, latest);
    this.#leaseWait = new LeaseWait(peers.board, host);
    const pins: Pins = new Pins({ host, peers, records, isExclusive, latest, recent });
    this.pins = pins;
    if (isExclusive) {
      log.follow(header);
      log.readTail();
    } else if (header.log !== undefined) this.latest();
    this.#recoveryAtOpen = withLog(verdict, log);
    if (access === 'read' || access === 'image') return;

    const takesTurns = access === 'turns';
    const context = {
      host,
      algorithmOf,
      device,
      nodes,
      peers,
      pins,
      takesTurns,
      lockTimeoutMs,
      log,
      logs: options.logs === true,
    };
    this.writer = new Writer(context, header, this.#leaseWait);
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
  latest(): Head {
    if (this.#watch !== undefined) this.#follow(this.#watch);
    return this.#log.head;
  }

  get revision(): number {
    return this.latest().revision;
  }

  get hasAttached(): boolean {
    return this.latest().hasAttached === true;
  }

  latestCatalog(): CatalogTree {
    return this.#catalogAt(this.#recent());
  }

  catalogOf({ root }: HeldPin): CatalogTree {
    return this.#catalogAt(root);
  }

  readPinned<T>(work: (catalog: CatalogTree) => T): T {
    return this.retryIfOvertaken((): T =>
      this.withPin('private', (pin) => work(this.catalogOf(pin))),
    );
  }

  pin(kind: PinKind, wanted?: number | string): HeldPin {
    this.requireOpen();
    const { pins, nodes } = this;
    if (wanted === undefined) {
      const pin = pins.pinLatest(kind);
      if (kind === 'following') this.#outlastLeases();
      return pin;
    }
    const choose = (latest: Head): LoggedRoot => {
      const root =
        findKept(nodes, latest, wanted) ??
        (typeof wanted === 'number' ? pins.joinable(wanted) : undefined);
      if (root === undefined) throw noSuchRevision(nodes, latest, wanted);
      return root;
    };
    return this.retryIfOvertaken((): HeldPin => pins.pinChosen(kind, choose));
  }

  share({ root }: HeldPin): HeldPin {
    return this.pins.pinChosen('shared', (): LoggedRoot => root);
  }

  release(pin: HeldPin): void {
    this.pins.release(pin);
  }

  isLatest({ root }: HeldPin): boolean {
    return commitNumber(this.latest()) === commitNumber(root);
  }

  /** Where the writer cannot see our pin, a page that fails its check has most likely been reused. */
  explain(error: unknown, pin: HeldPin): unknown {
    return hasCode(error, 'CORRUPT') && this.isOvertaken(pin)
      ? this.expired(pin.root, error)
      : error;
  }

  /** Holds the newest commit while `work` runs. A deep pin allows reading all of the file. */
  withPin<T>(kind: PinKind, work: (pin: HeldPin<Head>) => T): T {
    const pin = this.pins.pinLatest(kind);
    try {
      return work(pin);
    } finally {
      this.pins.release(pin);
    }
  }

  revisions(): RevisionInfo[] {
    this.requireOpen();
    return this.retryIfOvertaken(() =>
      this.withPin('deep', ({ root }) => listRevisions(this.nodes, root)),
    );
  }

  keepRevisions(count: number): void {
    if (this.writer === undefined || count === this.latest().keepRevisions) return;
    this.writer.begin().keepRevisions = count;
    this.writer.commit('now');
  }

  scratchFile(): ScratchFile {
    const create = (): Device => this.host.scratchDevice(this.options.path);
    return new ScratchFile(create, this.nodes.records.cipher);
  }

  clearCache(): void {
    this.nodes.cache.clear();
  }

  requireOpen(): void {
    if (this.isClosed) throw closedError(`the database (${this.name})`);
  }

  requireWriter(): Writer {
    this.requireOpen();
    if (this.writer !== undefined) return this.writer;
    throw new TreeringError(
      'READ_ONLY',
      `the database (${this.name}) was opened read-only; to write, open it with readOnly: false`,
    );
  }

  /**
   * For `work` that only reads. Where pins are not honoured, the writer may reuse pages under it.
   * That looks like damage, so it starts again, and in the end throws `EXPIRED`.
   */
  retryIfOvertaken<T>(work: () => T): T {
    for (let attempt = 1; ; attempt++) {
      const [{ sequence }, { lapses }] = [this.#log.head, this.pins];
      try {
        return work();
      } catch (error) {
        // The release of a pin may have been published where the pin itself was not.
        const wasHonoured = this.pins.areHonoured && this.pins.lapses === lapses;
        if (wasHonoured || !hasCode(error, 'CORRUPT')) throw error;
        if (this.latest().sequence === sequence) throw error;
        if (attempt === OVERTAKEN_ATTEMPTS) throw this.expired(this.#log.head, error);
      }
    }
  }

  /** Whether the pages of a pin that is not honoured may have been reused. */
  isOvertaken(pin: HeldPin): boolean {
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

  close(): void {
    this.isClosed = true;
    try {
      this.writer?.close();
    } finally {
      this.pins.forgetAll();
      this.clearCache();
      closeFile(this);
    }
  }

  /** As `latest`, but it may miss a commit that has not yet returned. */
  #recent(): Head {
    return this.#lease?.recent(this.#log.head) ?? this.latest();
  }

  /** A watcher tells others of a commit that may not have returned yet, and they must then see it. */
  #outlastLeases(): void {
    if (!this.isExclusive) this.#leaseWait.begin(false);
    this.#leaseWait.finish();
  }

  #catalogAt(root: LoggedRoot): CatalogTree {
    if (root === this.#current?.head) return this.#current.catalog;
    const catalog = new CatalogTree(this.nodes, this.options.algorithmOf, root);
    if (root === this.#log.head) this.#current = { head: this.#log.head, catalog };
    return catalog;
  }

  /**
   * Reads the log's tail first and the header second. Nothing holds the segment, whose pages may have
   * been reused, but not while the header is still the same.
   */
  #follow(watch: HeaderWatch): void {
    const log = this.#log;
    for (let attempt = 1, first: Header | undefined; ; attempt++) {
      const before = log.head;
      let header: Header | undefined;
      try {
        log.readTail();
        header = watch.poll();
        if (!log.follow(header) || header.log === undefined) return;
        // One written during this call has every commit that had returned in its closed segments.
        if (header.sequence > (first ??= header).sequence) return;
      } catch (error) {
        if (!hasCode(error, 'CORRUPT')) throw error;
        const newest = watch.poll();
        if (isSameCommit(newest, header ?? before)) throw error;
        if (attempt >= OVERTAKEN_ATTEMPTS) throw this.expired(newest, error);
        log.forget();
      }
    }
  }

  /** Finds the newest whole commit without the lock, and so without writing. */
  #observe(slots: HeaderSlots): Verdict {
    for (let attempt = 1; ; attempt++) {
      // Asked before the slots are read: by then, that writer had erased any incomplete commit.
      const isVouchedFor = this.peers.isRecovered();
      slots.refresh();
      const sound = readSettled(slots, this.peers, this.host);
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
  { host, secret, pageBytes, keepRevisions = 0 }: StoreOptions,
): void {
  if (!mayCreate) throw new TreeringError('NOT_FOUND', `${device.name} holds no database yet`);
  slots.cipher = secret && host.createCipher(secret);
  const header = newHeader(host, pageBytes, keepRevisions, slots.cipher);
  slots.write(0, header);
  slots.write(1, header);
  device.sync();
}
