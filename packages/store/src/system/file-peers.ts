import { fstatSync } from 'node:fs';
import { threadId } from 'node:worker_threads';
import { TreeringError } from '@treering/core';
import { closedError, ioError, systemCode } from '../host/file-device';
import type { PeerPins, Peers, PinChange, PinList } from '../host/peers';
import { NO_PINS } from '../sharing/pin-record';
import { stableScan } from '../sharing/stable-scan';
import { type FileLocks, WriterLine } from './file-locks';
import { FolderScanner } from './folder-scanner';
import { Marker } from './marker';
import { type Access, PinFolder, SOLO_SUFFIX, TokenFile } from './pin-folder';
import { atExit, attempt, now, sleep } from './process';

/** How a file system says that it has no locks. */
const NO_LOCK_SUPPORT: readonly string[] = ['ENOLCK', 'ENOTSUP', 'ENOSYS', 'EINVAL'];
/** Two that arrive together may both back off, so each tries for a little while. */
const MIN_ENTRY_MS = 25;
const ENTRY_PAUSE_MS = 10;
/** How often a handle that could not leave a marker tries again. */
const RETRY_MARKER_MS = 1000;

export interface DataFile {
  /** How messages refer to it. */
  readonly name: string;
  readonly realPath: string;
  /** Must stay open until the peers are closed. */
  readonly descriptor: number;
  readonly readOnly: boolean;
}

/** `Peers` over file locks and a folder of markers; docs/internals/locks.md has the argument. */
export class FilePeers implements Peers {
  readonly #file: DataFile;
  readonly #loadLocks: () => FileLocks | undefined;
  readonly #folder: PinFolder;
  readonly #token: TokenFile;
  readonly #line: WriterLine;
  readonly #access: Access;
  readonly #fileId: string;
  /** A handle that came by another name uses another folder, where we cannot be seen. */
  readonly #hasOtherNames: boolean;

  #state: 'unused' | 'entered' | 'exiting' | 'closed' = 'unused';
  #locks: FileLocks | undefined;
  #scanner: FolderScanner | undefined;
  #marker: Marker | undefined;
  #retryMarkerAtMs: number = 0;
  #cancelExitAction: (() => void) | undefined;
  #list: PinList = NO_PINS;
  #recovered: boolean = false;
  #isWriter: boolean = false;

  constructor(file: DataFile, loadLocks: () => FileLocks | undefined) {
    this.#file = file;
    this.#loadLocks = loadLocks;
    this.#folder = new PinFolder(file.realPath);
    this.#token = new TokenFile(this.#folder);
    this.#line = new WriterLine(this.#token);
    const { uid, gid, mode, ino, nlink } = fstatSync(file.descriptor, { bigint: true });
    this.#access = { uid: Number(uid), gid: Number(gid), mode: Number(mode) };
    this.#fileId = BigInt.asUintN(64, ino).toString(16);
    this.#hasOtherNames = nlink > 1;
  }

  lockWriter(timeoutMs: number): boolean {
    const { name, descriptor, readOnly } = this.#file;
    if (readOnly) throw new TreeringError('READ_ONLY', `${name} was opened with readOnly`);
    const leftMs = timeoutMs - this.#enter(timeoutMs);
    // Without locks, to have entered is to be alone.
    if (this.#locks === undefined || this.#isWriter) return true;
    try {
      this.#isWriter = this.#line.waitForLock(this.#locks, descriptor, leftMs);
      // Commits to a file that has lost its name would be acknowledged and then vanish.
      if (this.#isWriter && fstatSync(descriptor).nlink === 0) {
        throw new Error('the file was removed or replaced; open it again');
      }
    } catch (error) {
      this.unlockWriter();
      throw ioError(`lock ${name}`, error);
    }
    return this.#isWriter;
  }

  unlockWriter(): void {
    if (!this.#isWriter) return;
    this.#isWriter = false;
    try {
      this.#locks?.unlock(this.#file.descriptor);
    } catch (error) {
      throw ioError(`unlock ${this.#file.name}`, error);
    }
  }

  standInLine(waitedMs: number): boolean {
    this.#enter();
    try {
      return this.#locks === undefined || this.#line.stand(this.#locks, waitedMs);
    } catch (error) {
      throw ioError(`lock ${this.#file.name}`, error);
    }
  }

  leaveLine(): void {
    if (this.#locks !== undefined) this.#line.leave(this.#locks);
  }

  announceRecovered(): void {
    this.#enter();
    this.#recovered = true;
    this.#writeMarker();
  }

  isRecovered(): boolean {
    this.#enter();
    return this.#scanner?.anyRecovered() ?? false;
  }

  publish(list: PinList, changes?: readonly PinChange[]): boolean {
    this.#enter();
    this.#list = list;
    return this.#writeMarker(changes) && !this.#hasOtherNames;
  }

  announceJoin(): void {
    this.#enter();
    if (this.#marker === undefined || this.#locks === undefined) return;
    try {
      this.#token.change();
    } catch (error) {
      throw ioError(`share a snapshot through ${this.#folder.path}`, error);
    }
  }

  scan(isBrief: boolean = false): PeerPins[] {
    this.#enter();
    return this.#scanner === undefined ? [] : stableScan(this.#scanner, isBrief);
  }

  close(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    // Closing the data file, which comes next, ends the lock in any case.
    attempt(() => this.unlockWriter());
    this.#cancelExitAction?.();
    this.#leave();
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
        throw markerInTheWay(this.#file.name, this.#folder.path, this.#locks !== undefined);
      }
      sleep(Math.random() * ENTRY_PAUSE_MS);
    }
    this.#state = 'entered';
    this.#retryMarkerAtMs = now() + RETRY_MARKER_MS;
    this.#cancelExitAction ??= atExit(() => {
      this.#state = 'exiting';
      this.#leave();
    });
    if (this.#locks !== undefined) {
      this.#scanner ??= new FolderScanner({
        folder: this.#folder,
        token: this.#token,
        locks: this.#locks,
        fileId: this.#fileId,
        ownName: (): string | undefined => this.#marker?.name,
      });
    }
    return now() - startMs;
  }

  /** The marker comes first and the look second, so of two arrivals at least one sees the other. */
  #tryEnter(): boolean {
    const { name, readOnly } = this.#file;
    let others: string[] = [];
    let failure = this.#leaveMarker();
    try {
      others = this.#folder.markers().filter((marker) => marker !== this.#marker?.name);
    } catch (error) {
      failure = error;
      this.#removeMarker();
    }
    // A reader that nobody can see is in nobody's way.
    if (readOnly && this.#marker === undefined) return true;
    if (this.#locks !== undefined) return !others.some((marker) => marker.endsWith(SOLO_SUFFIX));
    if (this.#marker === undefined) {
      throw cannotTell(name, `no marker can be left in ${this.#folder.path}`, failure);
    }
    if (this.#hasOtherNames && !readOnly) {
      this.#leave();
      throw cannotTell(name, 'the file has more than one hard link');
    }
    return others.length === 0;
  }

  /** Returns what prevented it, if anything did. */
  #leaveMarker(): unknown {
    try {
      this.#marker = Marker.create(this.#folder, this.#access, this.#fileId, this.#locks);
      this.#writeMarker();
      // Scans list the folder again only when the token changes.
      if (this.#locks !== undefined) this.#token.change();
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

  #writeMarker(changes?: readonly PinChange[]): boolean {
    const { pins, holdsAll, following } = this.#list;
    const peer = { pins, holdsAll, following, processId: process.pid, threadId };
    return this.#marker?.write(peer, this.#recovered, changes) ?? false;
  }

  #removeMarker(): void {
    this.#marker?.remove(this.#locks);
    this.#marker = undefined;
  }

  /** The marker goes first and the look comes second, so of two departures one finds nobody. */
  #leave(): void {
    const hadMarker = this.#marker !== undefined;
    this.#removeMarker();
    this.#scanner?.close();
    this.#token.close();
    if (hadMarker || this.#scanner !== undefined) this.#folder.removeIfUnused();
  }
}

// Why a handle may not use a file when it, or another handle, has no file locks.

const NO_LOCKS =
  'file locks are not available (the fs-native-extensions package did not load, or the file ' +
  'system has none)';

export function markerInTheWay(name: string, folder: string, haveLocks: boolean): TreeringError {
  const reason = haveLocks
    ? `${name} was opened by a program that has no file locks and so needs it to itself`
    : `${name} may be open elsewhere: ${NO_LOCKS}, so it opens for one handle at a time`;
  const advice = `Close the other handle; if none is open, one was killed: remove ${folder}`;
  return new TreeringError('LOCKED', `${reason}. ${advice}`);
}

export function cannotTell(name: string, obstacle: string, cause?: unknown): TreeringError {
  const message =
    `cannot tell whether ${name} is open elsewhere: ${NO_LOCKS}, and ${obstacle}. ` +
    'Mend either, or open it with { readOnly: true }';
  return new TreeringError('LOCKED', message, { cause });
}
