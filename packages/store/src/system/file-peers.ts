import { fstatSync } from 'node:fs';
import { threadId } from 'node:worker_threads';
import { TreeringError } from '@treering/core';
import { closedError, ioError, reasonOf, systemCode } from '../host/file-device';
import type { Company, LeaseBoard, PeerPins, Peers, PinChange, PinList } from '../host/peers';
import { threadWide } from '../host/thread-wide';
import { NO_PINS } from '../sharing/pin-record';
import { stableScan } from '../sharing/census';
import type { FileLocks } from './file-locks';
import { FolderScanner } from './folder-scanner';
import { type MarkedFile, Marker } from './marker';
import { PinFolder } from './pin-folder';
import { atExit, attempt, IS_RESTRICTED, now, Retry, RETRY_MS, sleep, steadyNow } from './process';
import { TokenFile } from './token-file';
import { WriterLock } from './writer-lock';

/** How a file system says that it has no locks. */
const NO_LOCK_SUPPORT: readonly string[] = ['ENOLCK', 'ENOTSUP', 'ENOSYS', 'EINVAL'];
/** Two that arrive together may both back off, so each tries for a little while. */
const MIN_ENTRY_MS = 25;
const ENTRY_PAUSE_MS = 10;
/** A handle that leaves changes no token, so a leasing reader lists the folder this often. */
const RELIST_MS = 100;
/** Between arriving and committing, version 0.1.0 does more than so many reads of the token. */
const STRANGER_READS = 32;
const TIMED_READS = 8;

export interface DataFile {
  /** How messages refer to it. */
  readonly name: string;
  readonly realPath: string;
  /** Must stay open until the peers are closed. */
  readonly descriptor: number;
  readonly readOnly: boolean;
}

/** `Peers` over a folder of markers, and file locks if there are any; docs/internals/locks.md has the argument. */
export class FilePeers implements Peers, LeaseBoard {
  readonly board: LeaseBoard = this;
  strangerMs: number = Infinity;
  readonly #file: DataFile;
  readonly #loadLocks: () => FileLocks | undefined;
  readonly #folder: PinFolder;
  readonly #token: TokenFile;
  readonly #scanner: FolderScanner;
  readonly #writerLock: WriterLock;
  readonly #marked: MarkedFile;
  readonly #rewrite: Retry = new Retry((): boolean => this.#writeMarker());
  /** A handle that came by another name uses another folder, where we cannot be seen. */
  readonly #hasOtherNames: boolean;

  #state: 'unused' | 'entered' | 'exiting' | 'closed' = 'unused';
  #locks: FileLocks | undefined;
  #marker: Marker | undefined;
  #retryMarkerAtMs: number = 0;
  #cancelExitAction: (() => void) | undefined;
  #list: PinList = NO_PINS;
  #recovered: boolean = false;
  #company: Company = 'strangers';
  #companyToken: string | undefined;
  #listedMs: number = -Infinity;
  #isMounted: boolean | undefined;

  constructor(file: DataFile, loadLocks: () => FileLocks | undefined) {
    this.#file = file;
    this.#loadLocks = loadLocks;
    this.#folder = new PinFolder(file.realPath);
    this.#token = new TokenFile(this.#folder);
    const { uid, gid, mode, ino, nlink, size } = fstatSync(file.descriptor, { bigint: true });
    const id = BigInt.asUintN(64, ino).toString(16);
    const access = { uid: Number(uid), gid: Number(gid), mode: Number(mode) };
    this.#marked = { ...access, id, isEmpty: size === 0n, readOnly: file.readOnly };
    this.#hasOtherNames = nlink > 1;
    const shared = {
      token: this.#token,
      locks: (): FileLocks | undefined => this.#locks,
      ownMarker: (): Marker | undefined => this.#marker,
    };
    this.#scanner = new FolderScanner({ ...shared, folder: this.#folder, fileId: id });
    const { descriptor } = file;
    this.#writerLock = new WriterLock({ ...shared, scanner: this.#scanner, descriptor });
  }

  lockWriter(timeoutMs: number): boolean {
    const { name, descriptor, readOnly, realPath } = this.#file;
    if (readOnly) throw new TreeringError('READ_ONLY', `${name} was opened with readOnly`);
    const leftMs = timeoutMs - this.#enter(timeoutMs);
    if (this.#writerLock.isHeld) return true;
    try {
      if (!this.#writerLock.take(leftMs)) return false;
      writersHere().add(realPath);
      // Commits to a file that has lost its name would be acknowledged and then vanish.
      if (fstatSync(descriptor).nlink > 0) return true;
      throw new Error('the file was removed or replaced; open it again');
    } catch (error) {
      this.unlockWriter();
      throw ioError(`lock ${name}`, error);
    }
  }

  unlockWriter(): void {
    if (!this.#writerLock.isHeld) return;
    writersHere().delete(this.#file.realPath);
    this.#writerLock.release();
  }

  explainLock(): string | undefined {
    const { name, realPath } = this.#file;
    if (writersHere().has(realPath)) {
      return (
        `this very process is writing to ${name} through an earlier open(), as after a hot ` +
        'reload. Close that handle first, or give every open() of the file { reuse: true }'
      );
    }
    if (!this.#writerLock.isInDoubt) return undefined;
    return (
      `another handle is writing to ${name}, or was killed while it did: ${NO_LOCKS}, and its ` +
      `sign of life cannot be asked${IS_RESTRICTED ? ' without --allow-worker' : ''}. ` +
      adviceOnMarkers(this.#folder.path)
    );
  }

  standInLine(waitedMs: number): boolean {
    this.#enter();
    try {
      return this.#writerLock.standInLine(waitedMs);
    } catch (error) {
      throw ioError(`lock ${this.#file.name}`, error);
    }
  }

  leaveLine(): void {
    this.#writerLock.leaveLine();
  }

  announceRecovered(): void {
    this.#enter();
    this.#recovered = true;
    this.#writeMarker();
  }

  isRecovered(): boolean {
    this.#enter();
    return this.#scanner.anyRecovered();
  }

  publish(list: PinList, changes?: readonly PinChange[]): boolean {
    this.#enter();
    this.#list = list;
    return this.#writeMarker(changes) && !this.#hasOtherNames;
  }

  announceJoin(): void {
    this.#enter();
    if (this.#marker === undefined) return;
    try {
      this.#token.change();
    } catch (error) {
      throw ioError(`share a snapshot through ${this.#folder.path}`, error);
    }
  }

  scan(isBrief: boolean = false): PeerPins[] {
    this.#enter();
    return stableScan(this.#scanner, isBrief);
  }

  now(): number {
    return steadyNow();
  }

  postNotice(): boolean {
    if (!this.#sharesNotices()) return false;
    if (now() >= this.#listedMs + RELIST_MS) {
      this.#companyToken = undefined;
      this.#timeReads();
    }
    if (this.company(true) === 'strangers') return false;
    return attempt(() => this.#token.change('notice'));
  }

  readNotice(): string | undefined {
    return this.#sharesNotices() ? this.#token.read('notice') : undefined;
  }

  company(checksArrivals: boolean): Company {
    const marker = this.#marker;
    if (marker === undefined) return 'strangers';
    const token = checksArrivals ? this.#token.read() : this.#companyToken;
    if (token !== undefined && token === this.#companyToken) return this.#company;
    this.#company = 'strangers';
    this.#companyToken = token;
    this.#listedMs = now();
    if (token !== undefined) attempt(() => (this.#company = this.#folder.companyOf(marker.name)));
    return this.#company;
  }

  isAlone(): boolean {
    return this.#scanner.listPeers(this.#token.read()).length === 0;
  }

  close(): void {
    if (this.#state === 'closed') return;
    const wasUsed = this.#state !== 'unused';
    this.#state = 'closed';
    this.unlockWriter();
    this.#writerLock.close();
    this.#cancelExitAction?.();
    if (wasUsed) this.#leave();
  }

  /** Whether it can take its own folder for that of all the other handles. */
  #sharesNotices(): boolean {
    if (this.#marker === undefined || this.#hasOtherNames) return false;
    return !(this.#isMounted ??= this.#folder.isBesideMount(this.#file.descriptor));
  }

  /** A faster machine runs version 0.1.0 faster too, so the bound is in this machine's own terms. */
  #timeReads(): void {
    for (let reads = 0; reads < TIMED_READS; reads++) {
      const startMs = steadyNow();
      this.#token.read();
      this.strangerMs = Math.min(this.strangerMs, STRANGER_READS * (steadyNow() - startMs));
    }
  }

  /** Makes this handle known to the others, if it is not yet. Returns how long that took. */
  #enter(timeoutMs: number = 0): number {
    if (this.#state === 'closed') throw closedError(this.#file.name);
    if (this.#marker !== undefined || this.#state === 'exiting') return 0;
    const startMs = now();
    if (this.#state === 'entered' && startMs < this.#retryMarkerAtMs) return 0;
    if (this.#state === 'unused') this.#locks = this.#loadLocks();

    while (!this.#tryEnter()) {
      this.#leave();
      // A reader that has managed without a marker so far can go on without one.
      if (this.#state === 'entered' && this.#file.readOnly) break;
      if (now() - startMs >= Math.max(timeoutMs, MIN_ENTRY_MS)) {
        throw this.#markerInTheWay();
      }
      sleep(Math.random() * ENTRY_PAUSE_MS);
    }
    this.#state = 'entered';
    this.#retryMarkerAtMs = now() + RETRY_MS;
    this.#cancelExitAction ??= atExit((isLast: boolean): void => this.#exit(isLast));
    return now() - startMs;
  }

  /**
   * The program may still write from an exit handler. So a writer whose death can be seen keeps its
   * claim to the end if there is such a handler or another handle, and leaves the sweeping to others.
   */
  #exit(isLast: boolean): void {
    this.#state = 'exiting';
    const mayStay = !this.#file.readOnly && this.#marker?.sign !== undefined;
    if (mayStay) this.#scanner.close();
    if (!mayStay || (isLast && this.#folder.markers().length <= 1)) this.#leave();
  }

  /** The marker comes first and the look second, so of two arrivals at least one sees the other. */
  #tryEnter(): boolean {
    const { name, readOnly } = this.#file;
    let obstacles: string[] = [];
    let failure = this.#leaveMarker();
    try {
      obstacles = this.#folder
        .markers()
        .filter((marker) => marker !== this.#marker?.name && this.#scanner.isInTheWay(marker));
    } catch (error) {
      failure = error;
      this.#removeMarker();
    }
    // A reader that nobody can see is in nobody's way.
    if (readOnly && this.#marker === undefined) return true;
    if (this.#locks !== undefined) return obstacles.length === 0;
    if (this.#marker === undefined) {
      throw cannotTell(name, `no marker can be left in ${this.#folder.path}`, failure);
    }
    if (this.#hasOtherNames && !readOnly) {
      this.#leave();
      throw cannotTell(name, 'the file has more than one hard link');
    }
    return obstacles.length === 0;
  }

  /** Returns what prevented it, if anything did. */
  #leaveMarker(): unknown {
    try {
      this.#marker = Marker.create(this.#folder, this.#marked, this.#locks);
      this.#writeMarker();
      if (this.#writerLock.isHeld) this.#marker.claim('turn');
      // Scans list the folder again only when the token changes.
      this.#token.change();
      return undefined;
    } catch (error) {
      if (this.#state === 'unused' && this.#locks && NO_LOCK_SUPPORT.includes(systemCode(error))) {
        this.#removeMarker();
        this.#locks = undefined;
        return this.#leaveMarker();
      }
      this.#removeMarker();
      this.#token.close();
      this.#folder.removeIfUnused();
      return error;
    }
  }

  /** After a failure the file holds old pins, or all if it is torn, and no later pin need come. */
  #writeMarker(changes?: readonly PinChange[]): boolean {
    const { pins, holdsAll } = this.#list;
    const peer = { pins, holdsAll, processId: process.pid, threadId };
    const isWritten = this.#marker?.write(peer, this.#recovered, changes);
    if (isWritten === false) this.#rewrite.schedule();
    return isWritten ?? false;
  }

  #removeMarker(): void {
    this.#rewrite.cancel();
    this.#marker?.remove(this.#locks);
    this.#marker = undefined;
  }

  /** The marker goes first and the look comes second, so of two departures one finds nobody. */
  #leave(): void {
    // Asking the others' signs takes one of our own.
    this.#scanner.close();
    this.#removeMarker();
    this.#token.close();
    this.#folder.removeIfUnused();
  }

  #markerInTheWay(): TreeringError {
    const { name, realPath } = this.#file;
    if (writersHere().has(realPath)) return new TreeringError('LOCKED', `${this.explainLock()}`);
    const reason = this.#locks
      ? `${name} was opened by a program that has no file locks and so needs it to itself`
      : `${name} may be open elsewhere: ${NO_LOCKS}, and it or this handle shows no sign of life ` +
        'that the other can ask, so it opens for one handle at a time';
    return new TreeringError('LOCKED', `${reason}. ${adviceOnMarkers(this.#folder.path)}`);
  }
}

/** The real paths that this thread is writing to. It serves only to explain `LOCKED`. */
function writersHere(): Set<string> {
  return threadWide('writers', (): Set<string> => new Set());
}

const NO_LOCKS = IS_RESTRICTED
  ? 'file locks are not available (under the permission model, they need --allow-addons)'
  : 'file locks are not available (the fs-native-extensions package did not load, or the file ' +
    'system has none)';

function adviceOnMarkers(folder: string): string {
  return `Close the other handle; if none is open, one was killed: remove ${folder}`;
}

function cannotTell(name: string, obstacle: string, cause?: unknown): TreeringError {
  const detail = cause === undefined ? '' : `: ${reasonOf(cause)}`;
  const message =
    `cannot tell whether ${name} is open elsewhere: ${NO_LOCKS}, and ${obstacle}${detail}. ` +
    'Mend either, or open it with { readOnly: true }';
  return new TreeringError('LOCKED', message, { cause });
}
