import { closeSync, ftruncateSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import type { Permissions } from '../host/device';
import { systemCode } from '../host/file-device';
import type { PeerPins, PinChange } from '../host/peers';
import { encodePinRecord, MOST_SHORT_PINS } from '../sharing/pin-record';
import type { FileLocks } from './file-locks';
import { LongPinRecord, type Patch } from './long-pin-record';
import {
  ANY_FILE,
  type Claim,
  claimOf,
  CLAIMS,
  LOCKED_SUFFIX,
  type PinFolder,
  SOLO_SUFFIX,
} from './pin-folder';
import { attempt, randomName, sleep } from './process';
import { showSign, type SignOfLife } from './sign-of-life';

const MAX_RACES = 100;
/** A folder that another user has just made is closed to us until they have set its mode. */
const MAX_DENIALS = 5;
const DENIAL_PAUSE_MS = 2;

/** What a marker says of its handle's data file. */
export interface MarkedFile extends Permissions {
  /** The inode number in hexadecimal. */
  readonly id: string;
  readonly isEmpty: boolean;
  readonly readOnly: boolean;
}

/** A handle's own files in the pin folder: they show that it lives, and hold its pins and its claim. */
export class Marker {
  readonly name: string;
  /** Absent where none can be made. Handles without locks then cannot share the file with this one. */
  readonly sign: SignOfLife | undefined;
  readonly #folder: PinFolder;
  readonly #descriptor: number;
  #claimDescriptor: number | undefined;
  #claim: Claim = 'nothing';
  #long: LongPinRecord | undefined;
  /** Whether the file holds `#long`, so that it can be edited. */
  #isLong: boolean = false;

  /** The sign comes first, so that a kill at no moment leaves a marker without one. */
  private constructor(folder: PinFolder, name: string) {
    this.name = name;
    this.#folder = folder;
    this.sign = trySign(folder, name) ?? trySignInHeldFolder(folder, name);
    try {
      this.#descriptor = folder.create(name, 0o644);
    } catch (error) {
      this.#removeFiles();
      throw error;
    }
  }

  /** Without `locks` it is a solo marker. Throws the system's error if it cannot be made. */
  static create(folder: PinFolder, file: MarkedFile, locks?: FileLocks): Marker {
    const suffix = locks === undefined ? SOLO_SUFFIX : LOCKED_SUFFIX;
    for (let races = 0, denials = 0; races < MAX_RACES; races++) {
      folder.ensure(file);
      let marker: Marker;
      try {
        const id = file.isEmpty && folder.renumbersEmptyFiles() ? ANY_FILE : file.id;
        marker = new Marker(folder, `${id}-${randomName()}${suffix}`);
      } catch (error) {
        // ENOENT: the last handle to leave has just removed the folder.
        const denied = ['EACCES', 'EPERM'].includes(systemCode(error));
        if (denied && denials++ < MAX_DENIALS) sleep(DENIAL_PAUSE_MS);
        else if (systemCode(error) !== 'ENOENT') throw error;
        continue;
      }
      if (marker.#secure(file, locks)) return marker;
    }
    throw new Error(`files keep disappearing from ${folder.path}`);
  }

  /** Throws the system's error if the others cannot be told. */
  claim(claim: Claim): void {
    if (claim === this.#claim || this.#claimDescriptor === undefined) return;
    ftruncateSync(this.#claimDescriptor, CLAIMS[claim]);
    this.#claim = claim;
  }

  /** Says whether it all was written. A short list takes one call, so a scan seldom meets it half done. */
  write(peer: PeerPins, recovered: boolean, changes: readonly PinChange[] | undefined): boolean {
    const mayEdit = this.#isLong && changes !== undefined;
    this.#isLong = false;
    if (peer.pins.length <= MOST_SHORT_PINS) {
      return this.#patch({ at: 0, bytes: encodePinRecord(peer, recovered) });
    }
    if (!mayEdit || !this.#long?.apply(changes))
      this.#long = new LongPinRecord(peer.pins, this.#long);
    const patches = this.#long.takePatches(peer, recovered);
    return (this.#isLong = patches.every((patch: Patch): boolean => this.#patch(patch)));
  }

  exists(): boolean {
    return this.#folder.status(this.name) !== undefined;
  }

  remove(locks?: FileLocks): void {
    this.#removeFiles();
    // A child process that is just being started shares the descriptor, and would keep the lock.
    attempt(() => locks?.unlock(this.#descriptor));
    attempt(() => closeSync(this.#descriptor));
  }

  #removeFiles(): void {
    const claimDescriptor = this.#claimDescriptor;
    if (claimDescriptor !== undefined) attempt(() => closeSync(claimDescriptor));
    // Windows removes no file that is held exclusively. From here on, others may sweep ours too.
    attempt(() => this.sign?.end());
    this.#folder.removeMarker(this.name);
  }

  #patch({ at, bytes }: Patch): boolean {
    try {
      return writeSync(this.#descriptor, bytes, 0, bytes.length, at) === bytes.length;
    } catch {
      return false;
    }
  }

  /**
   * Until it is locked the file looks dead, and a scan may sweep it. A scan removes a file only
   * while holding its lock, so a file that still exists once we hold the lock is safe.
   */
  #secure({ readOnly }: MarkedFile, locks: FileLocks | undefined): boolean {
    let isSecure = false;
    try {
      if (locks && !(locks.tryLock(this.#descriptor, 'exclusive') && this.exists())) return false;
      if (!readOnly) this.#claimDescriptor = this.#folder.create(claimOf(this.name), 0o644);
      return (isSecure = true);
    } finally {
      if (!isSecure) this.remove();
    }
  }
}

function trySign(folder: PinFolder, marker: string): SignOfLife | undefined {
  try {
    return showSign(join(folder.path, folder.signOf(marker)));
  } catch {
    attempt(() => folder.remove(folder.signOf(marker)));
    return undefined;
  }
}

/**
 * The folder may have been gone, or closed to us, at the first try. An empty claim keeps it in place,
 * where a marker without a sign would have others back off. Throws if none can be made.
 */
function trySignInHeldFolder(folder: PinFolder, marker: string): SignOfLife | undefined {
  closeSync(folder.create(claimOf(marker), 0o644));
  const sign = trySign(folder, marker);
  attempt(() => folder.remove(claimOf(marker)));
  return sign;
}
