import { closeSync, existsSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { systemCode } from '../host/file-device';
import type { PeerPins, PinChange } from '../host/peers';
import { encodePinRecord, MOST_SHORT_PINS } from '../sharing/pin-record';
import type { FileLocks } from './file-locks';
import { LongPinRecord, type Patch } from './long-pin-record';
import { type Access, LOCKED_SUFFIX, type PinFolder, SOLO_SUFFIX } from './pin-folder';
import { attempt, randomName, sleep } from './process';

const MAX_RACES = 100;
/** A folder that another user has just made is closed to us until they have set its mode. */
const MAX_DENIALS = 5;
const DENIAL_PAUSE_MS = 2;

/** A handle's own file in the pin folder: it shows that the handle exists, and holds its pins. */
export class Marker {
  readonly name: string;
  readonly #folder: PinFolder;
  readonly #descriptor: number;
  #long: LongPinRecord | undefined;
  /** Whether the file holds `#long`, so that it can be edited. */
  #isLong: boolean = false;

  private constructor(folder: PinFolder, name: string) {
    this.name = name;
    this.#folder = folder;
    this.#descriptor = folder.create(name, 0o644);
  }

  /** Without `locks` it is a solo marker. Throws the system's error if it cannot be made. */
  static create(folder: PinFolder, access: Access, fileId: string, locks?: FileLocks): Marker {
    const suffix = locks === undefined ? SOLO_SUFFIX : LOCKED_SUFFIX;
    for (let races = 0, denials = 0; races < MAX_RACES; races++) {
      folder.ensure(access);
      let marker: Marker;
      try {
        marker = new Marker(folder, `${fileId}-${randomName()}${suffix}`);
      } catch (error) {
        // ENOENT: the last handle to leave has just removed the folder.
        const denied = ['EACCES', 'EPERM'].includes(systemCode(error));
        if (denied && denials++ < MAX_DENIALS) sleep(DENIAL_PAUSE_MS);
        else if (systemCode(error) !== 'ENOENT') throw error;
        continue;
      }
      if (locks === undefined || marker.#claim(locks)) return marker;
    }
    throw new Error(`files keep disappearing from ${folder.path}`);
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
    return existsSync(join(this.#folder.path, this.name));
  }

  remove(locks?: FileLocks): void {
    this.#folder.remove(this.name);
    // A child process that is just being started shares the descriptor, and would keep the lock.
    attempt(() => locks?.unlock(this.#descriptor));
    attempt(() => closeSync(this.#descriptor));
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
  #claim(locks: FileLocks): boolean {
    let claimed = false;
    try {
      claimed = locks.tryLock(this.#descriptor, 'exclusive') && this.exists();
      return claimed;
    } finally {
      if (!claimed) this.remove();
    }
  }
}
