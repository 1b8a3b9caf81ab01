import { closeSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { systemCode } from '../host/file-device';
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
import type { ScanSteps } from '../sharing/census';
import type { FileLocks } from './file-locks';
import type { Marker } from './marker';
import {
  ANY_FILE,
  type Claim,
  claimOf,
  CLAIMS,
  isMissing,
  LOCKED_SUFFIX,
  type PinFolder,
} from './pin-folder';
import { attempt, now, sleep } from './process';
import type { Life } from './sign-of-life';
import type { TokenFile } from './token-file';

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
const DENIALS: readonly string[] = ['EACCES', 'EPERM', 'ERR_ACCESS_DENIED'];
/** Asking a sign takes 0.3 ms, so where "alive" is the safe answer it is believed for this long. */
const TRUST_MS = 20;

export interface ScannerContext {
  readonly folder: PinFolder;
  readonly token: TokenFile;
  /** Begins the name of every marker for this data file. */
  readonly fileId: string;
  locks(): FileLocks | undefined;
  ownMarker(): Marker | undefined;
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
  /** The markers whose owners the system's locks do not keep from writing beside this handle. */
  #rivals: Set<string> = new Set();
  /** When each sign was last asked, and did not say "dead". */
  readonly #askedAtMs: Map<string, number> = new Map();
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
    try {
      if (token === undefined || token !== this.#listedAtToken) this.#list(token);
      return [...this.#names];
    } catch {
      return [UNLISTED];
    }
  }

  #list(token: string | undefined): void {
    const ownName = this.#context.ownMarker()?.name;
    const others = this.#context.folder.markers().filter((name) => name !== ownName);
    this.#rivals = new Set(others.filter((name) => this.#locksFor(name) === undefined));
    // An open marker that someone deleted still counts for as long as it is locked.
    this.#names = new Set([...this.#descriptors.keys(), ...others]);
    for (const name of [...this.#followed.keys(), ...this.#askedAtMs.keys()])
      if (!this.#names.has(name)) this.#forget(name);
    this.#listedAtToken = token;
  }

  readPeer(name: string, isBrief: boolean): PeerPins | undefined {
    if (name === UNLISTED) return UNKNOWN_PINS;
    try {
      return this.#withMarker(name, (descriptor) => {
        if (this.#lifeOf(name, isBrief) === 'dead' || !this.#isForOurFile(name))
          return this.#forget(name);
        // A handle without locks or a sign takes itself to be alone, unless it sees our marker.
        if (!this.#context.ownMarker() && !this.#canAsk(name) && !name.endsWith(LOCKED_SUFFIX))
          return UNKNOWN_PINS;
        return (
          (isBrief ? this.#catchUp(name, descriptor) : undefined) ??
          this.#readPins(name, descriptor, isBrief)
        );
      });
    } catch {
      return UNKNOWN_PINS;
    }
  }

  /** Here "alive" is not the safe answer, so nothing less than a fresh one counts. */
  anyRecovered(): boolean {
    return this.listPeers(this.readToken()).some((name) => {
      try {
        return this.#withMarker(
          name,
          (descriptor) =>
            saysRecovered(this.#read(descriptor, HEAD_BYTES)) &&
            this.#isForOurFile(name) &&
            this.#lifeOf(name, false) === 'alive',
        );
      } catch {
        return false;
      }
    });
  }

  /** Whether a newcomer must back off from this marker, since the two could not keep out of each other's way. */
  isInTheWay(name: string): boolean {
    if (this.#locksFor(name) !== undefined) return false;
    const canShare = this.#context.ownMarker()?.sign !== undefined && this.#canAsk(name);
    return !canShare && this.#context.folder.status(name) !== undefined;
  }

  /** As of the last listing. */
  get hasRivals(): boolean {
    return this.#rivals.size > 0;
  }

  /** Learns of every handle that has arrived so far, or throws. */
  updateRivals(): void {
    const token = this.readToken();
    if (token !== undefined && token === this.#listedAtToken) return;
    try {
      this.#list(token);
    } catch (error) {
      // A user who is shut out of the folder still has the lock on the data file.
      const isShutOut = !this.#context.ownMarker() && DENIALS.includes(systemCode(error));
      if (!isShutOut || !this.#context.locks()) throw error;
    }
  }

  /** A rival that makes this claim and may be alive. No inode number is trusted to excuse one. */
  claimant(claim: Claim, mayTrust: boolean): Life | undefined {
    for (const name of this.#rivals) {
      if (this.#context.folder.status(claimOf(name))?.size !== CLAIMS[claim]) continue;
      const life = this.#lifeOf(name, mayTrust);
      if (life !== 'dead') return life;
    }
    return undefined;
  }

  /** Sweeps once more, so that the last live handle finds the folder empty. */
  close(): void {
    for (const name of this.listPeers(undefined))
      attempt(() => this.#withMarker(name, () => this.#lifeOf(name, false)));
    for (const name of this.#descriptors.keys()) this.#forget(name);
  }

  /** The locks, if they tell whether this marker's owner lives. */
  #locksFor(name: string): FileLocks | undefined {
    return name.endsWith(LOCKED_SUFFIX) ? this.#context.locks() : undefined;
  }

  #canAsk(name: string): boolean {
    const { folder } = this.#context;
    try {
      return folder.status(folder.signOf(name))?.isSymbolicLink() === false;
    } catch {
      return false;
    }
  }

  /** If not, its handle is on an earlier file of this name, since replaced. */
  #isForOurFile(name: string): boolean {
    const { fileId, ownMarker } = this.#context;
    const isOfAny = (marker?: string): boolean => marker?.startsWith(`${ANY_FILE}-`) ?? false;
    return name.startsWith(`${fileId}-`) || isOfAny(name) || isOfAny(ownMarker()?.name);
  }

  #withMarker<T>(name: string, use: (descriptor: number) => T): T | undefined {
    let descriptor = this.#descriptors.get(name);
    try {
      descriptor ??= this.#context.folder.open(name, 'read');
    } catch (error) {
      if (!isMissing(error)) throw error;
      return this.#forget(name);
    }
    this.#descriptors.set(name, descriptor);
    try {
      return use(descriptor);
    } finally {
      if (this.#descriptors.size > MAX_OPEN_MARKERS) this.#closeMarker(name);
    }
  }

  /** Sweeps the marker if its owner is dead. One that locks speak for must be open. */
  #lifeOf(name: string, mayTrust: boolean): Life {
    const [locks, descriptor] = [this.#locksFor(name), this.#descriptors.get(name)];
    let life: Life;
    if (locks === undefined || descriptor === undefined) life = this.#askSign(name, mayTrust);
    // Owners lock exclusively and probes share, so one probe never looks like an owner to another.
    else life = locks.tryLock(descriptor, 'shared') ? 'dead' : 'alive';
    if (life !== 'dead') return life;
    this.#context.folder.removeMarker(name);
    this.#rivals.delete(name);
    this.#forget(name);
    return life;
  }

  #askSign(name: string, mayTrust: boolean): Life {
    const { folder, ownMarker } = this.#context;
    if (folder.status(name) === undefined) return 'dead';
    if (mayTrust && now() - (this.#askedAtMs.get(name) ?? -Infinity) < TRUST_MS) return 'alive';
    const ownSign = this.#canAsk(name) ? ownMarker()?.sign : undefined;
    const life = ownSign?.ask(join(folder.path, folder.signOf(name))) ?? 'unknown';
    this.#askedAtMs.set(name, now());
    return life === 'unknown' && folder.status(name) === undefined ? 'dead' : life;
  }

  #forget(name: string): undefined {
    this.#closeMarker(name);
    this.#names.delete(name);
    this.#askedAtMs.delete(name);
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
