import { closeSync, readSync } from 'node:fs';
import type { PeerPins } from '../host/peers';
import {
  claimedBytes,
  decodeJournal,
  decodePinRecord,
  HEAD_BYTES,
  type Journal,
  MAX_JOURNAL_BYTES,
  MOST_SHORT_PINS,
  saysRecovered,
  UNKNOWN_PINS,
} from '../sharing/pin-record';
import type { ScanSteps } from '../sharing/stable-scan';
import type { FileLocks } from './file-locks';
import { isMissing, LOCKED_SUFFIX, type PinFolder, type TokenFile } from './pin-folder';
import { attempt, sleep } from './process';

const FIRST_READ_BYTES = 4096;
const MAX_RECORD_BYTES = 64 * 1024 * 1024;
const MAX_READS = 8;
/** A long list takes several writes, so the later reads give its owner time to finish. */
const HASTY_READS = 4;
const READ_PAUSE_MS = 0.25;
/** Any further markers are opened for each scan. */
const MAX_OPEN_MARKERS = 4;
/** Stands in for the markers of a folder that cannot be listed. */
const UNLISTED = '?';

export interface ScannerContext {
  readonly folder: PinFolder;
  readonly token: TokenFile;
  readonly locks: FileLocks;
  /** Begins the name of every marker for this data file. */
  readonly fileId: string;
  /** The name of this handle's own marker, if it has one. */
  ownName(): string | undefined;
}

/** A long list as it was last read whole, and what its journal has said since. */
interface Followed {
  readonly peer: PeerPins;
  readonly since: Journal['recent'][number][];
  changeCount: number;
}

/** Reads the other handles' markers, and sweeps away those of dead handles. */
export class FolderScanner implements ScanSteps {
  readonly #context: ScannerContext;
  readonly #descriptors: Map<string, number> = new Map();
  readonly #followed: Map<string, Followed> = new Map();
  #names: Set<string> = new Set();
  #listedAtToken: string | undefined;
  #buffer: Uint8Array = new Uint8Array(FIRST_READ_BYTES);

  constructor(context: ScannerContext) {
    this.#context = context;
  }

  readToken(): string | undefined {
    return this.#context.token.read();
  }

  isStillAlone(token: string | undefined): boolean {
    return token !== undefined && token === this.#listedAtToken && this.#names.size === 0;
  }

  listPeers(token: string | undefined): readonly string[] {
    if (token !== undefined && token === this.#listedAtToken) return [...this.#names];
    const ownName = this.#context.ownName();
    let listed: string[];
    try {
      listed = this.#context.folder.markers();
    } catch {
      return [UNLISTED];
    }
    // A solo handle that sees our marker backs off, so its own matters only if we have none.
    const others = listed.filter((name) =>
      name.endsWith(LOCKED_SUFFIX) ? name !== ownName : ownName === undefined,
    );
    // An open marker that someone deleted still counts for as long as it is locked.
    this.#names = new Set([...this.#descriptors.keys(), ...others]);
    for (const name of this.#followed.keys()) if (!this.#names.has(name)) this.#forget(name);
    this.#listedAtToken = token;
    return [...this.#names];
  }

  readPeer(name: string, isBrief: boolean): PeerPins | undefined {
    if (!name.endsWith(LOCKED_SUFFIX)) return UNKNOWN_PINS;
    try {
      return this.#ifLive(
        name,
        (descriptor) =>
          (isBrief ? this.#catchUp(name, descriptor) : undefined) ??
          this.#readPins(name, descriptor, isBrief),
      );
    } catch {
      return UNKNOWN_PINS;
    }
  }

  anyRecovered(): boolean {
    return this.#lockedNames(this.readToken()).some((name) => {
      try {
        return this.#ifLive(name, (descriptor) =>
          saysRecovered(this.#read(descriptor, HEAD_BYTES)),
        );
      } catch {
        return false;
      }
    });
  }

  /** Sweeps once more, so that the last live handle finds the folder empty. */
  close(): void {
    for (const name of this.#lockedNames(undefined)) attempt(() => this.#ifLive(name, () => {}));
    for (const name of this.#descriptors.keys()) this.#forget(name);
  }

  #lockedNames(token: string | undefined): string[] {
    return this.listPeers(token).filter((name) => name.endsWith(LOCKED_SUFFIX));
  }

  #ifLive<T>(name: string, read: (descriptor: number) => T): T | undefined {
    try {
      const descriptor = this.#openIfLive(name);
      return descriptor === undefined ? undefined : read(descriptor);
    } finally {
      if (this.#descriptors.size > MAX_OPEN_MARKERS) this.#closeMarker(name);
    }
  }

  #openIfLive(name: string): number | undefined {
    const { folder, locks, fileId } = this.#context;
    let descriptor = this.#descriptors.get(name);
    try {
      descriptor ??= folder.open(name, 'read');
    } catch (error) {
      if (!isMissing(error)) throw error;
      return this.#forget(name);
    }
    this.#descriptors.set(name, descriptor);
    // Owners lock exclusively and probes share, so one probe never looks like an owner to another.
    if (locks.tryLock(descriptor, 'shared')) {
      folder.remove(name);
      return this.#forget(name);
    }
    // Its handle may be on an earlier file of this name, since replaced.
    return name.startsWith(`${fileId}-`) ? descriptor : this.#forget(name);
  }

  #forget(name: string): undefined {
    this.#closeMarker(name);
    this.#names.delete(name);
    this.#followed.delete(name);
  }

  #closeMarker(name: string): void {
    const descriptor = this.#descriptors.get(name);
    if (descriptor !== undefined) attempt(() => closeSync(descriptor));
    this.#descriptors.delete(name);
  }

  /** Reads only the journal of a long list. `undefined` if that does not reach back far enough. */
  #catchUp(name: string, descriptor: number): PeerPins | undefined {
    const followed = this.#followed.get(name);
    // Starting afresh bounds `since`, and the changes in it have paid for that.
    if (followed === undefined || followed.since.length > 2 * followed.peer.pins.length) return;
    const head = this.#read(descriptor, HEAD_BYTES).slice();
    const journal = decodeJournal(
      head,
      this.#read(descriptor, MAX_JOURNAL_BYTES, claimedBytes(head)),
    );
    if (journal === undefined) return;
    const { changeCount, holdsAll, recent } = journal;
    const missed = changeCount - followed.changeCount;
    if (missed < 0 || missed > recent.length) return;
    followed.since.push(...recent.slice(recent.length - missed));
    followed.changeCount = changeCount;
    return { ...followed.peer, holdsAll, since: followed.since };
  }

  #readPins(name: string, descriptor: number, isBrief: boolean): PeerPins {
    if (isBrief) this.#followed.delete(name);
    for (let reads = 0, wantedBytes = FIRST_READ_BYTES; reads < MAX_READS; reads++) {
      if (reads >= HASTY_READS) sleep(READ_PAUSE_MS);
      const bytes = this.#read(descriptor, wantedBytes);
      const neededBytes = claimedBytes(bytes);
      // The file keeps the length of its longest list, so only what the head claims is read.
      const isCutShort =
        bytes.length === wantedBytes && neededBytes + MAX_JOURNAL_BYTES > wantedBytes;
      if (isCutShort && neededBytes <= MAX_RECORD_BYTES) {
        wantedBytes = neededBytes + FIRST_READ_BYTES;
        continue;
      }
      const peer = decodePinRecord(bytes);
      if (peer !== undefined) {
        const isLong = isBrief && peer.pins.length > MOST_SHORT_PINS;
        const journal = isLong ? decodeJournal(bytes, bytes.subarray(neededBytes)) : undefined;
        if (journal === undefined) return peer;
        const followed: Followed = { peer, since: [], changeCount: journal.changeCount };
        this.#followed.set(name, followed);
        return { ...peer, since: followed.since };
      }
    }
    return UNKNOWN_PINS;
  }

  #read(descriptor: number, mostBytes: number, at: number = 0): Uint8Array {
    if (mostBytes > this.#buffer.length) this.#buffer = new Uint8Array(2 * mostBytes);
    return this.#buffer.subarray(0, readSync(descriptor, this.#buffer, 0, mostBytes, at));
  }
}
