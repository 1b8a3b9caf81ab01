import { closeSync, readSync } from 'node:fs';
import { attempt } from '../devices/system';
import type { FileLocks } from './file-locks';
import type { PeerPins } from './peers';
import { isMissing, LOCKED_SUFFIX } from './pin-folder';
import type { PinFolder } from './pin-folder';
import { claimedBytes, decodePinRecord, saysRecovered, UNKNOWN_PINS } from './pin-record';
import type { ScanSteps } from './stable-scan';
import type { TokenFile } from './token-file';

const INITIAL_BUFFER_BYTES = 4096;
const MAX_RECORD_BYTES = 64 * 1024 * 1024;
const MAX_READS = 8;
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

/** Reads the other handles' markers, keeping them open, and sweeps away those of dead handles. */
export class FolderScanner implements ScanSteps {
  readonly #context: ScannerContext;
  readonly #descriptors: Map<string, number> = new Map();
  #names: Set<string> = new Set();
  #listedAtToken: string | undefined;
  #buffer: Uint8Array = new Uint8Array(INITIAL_BUFFER_BYTES);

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
    // A marker that someone deleted still counts for as long as it is locked.
    this.#names = new Set([...this.#descriptors.keys(), ...others]);
    this.#listedAtToken = token;
    return [...this.#names];
  }

  readPeer(name: string): PeerPins | undefined {
    if (!name.endsWith(LOCKED_SUFFIX)) return UNKNOWN_PINS;
    try {
      const descriptor = this.#openIfLive(name);
      return descriptor === undefined ? undefined : this.#readPins(descriptor);
    } catch {
      return UNKNOWN_PINS;
    }
  }

  anyRecovered(): boolean {
    return this.#lockedNames(this.readToken()).some((name) => {
      try {
        const descriptor = this.#openIfLive(name);
        return descriptor !== undefined && saysRecovered(this.#read(descriptor));
      } catch {
        return false;
      }
    });
  }

  /** Sweeps once more, so that the last live handle finds the folder empty. */
  close(): void {
    for (const name of this.#lockedNames(undefined)) attempt(() => this.#openIfLive(name));
    for (const name of this.#descriptors.keys()) this.#forget(name);
  }

  #lockedNames(token: string | undefined): string[] {
    return this.listPeers(token).filter((name) => name.endsWith(LOCKED_SUFFIX));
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
    const descriptor = this.#descriptors.get(name);
    if (descriptor !== undefined) attempt(() => closeSync(descriptor));
    this.#descriptors.delete(name);
    this.#names.delete(name);
  }

  #readPins(descriptor: number): PeerPins {
    for (let reads = 0; reads < MAX_READS; reads++) {
      const bytes = this.#read(descriptor);
      const pins = decodePinRecord(bytes);
      if (pins !== undefined) return pins;
      const neededBytes = claimedBytes(bytes);
      const cutShort = bytes.length === this.#buffer.length && neededBytes > bytes.length;
      if (cutShort && neededBytes <= MAX_RECORD_BYTES)
        this.#buffer = new Uint8Array(2 * neededBytes);
    }
    return UNKNOWN_PINS;
  }

  #read(descriptor: number): Uint8Array {
    return this.#buffer.subarray(0, readSync(descriptor, this.#buffer, 0, this.#buffer.length, 0));
  }
}
