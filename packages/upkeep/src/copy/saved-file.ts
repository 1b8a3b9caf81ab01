import { equalBytes, hasCode, TreeringError } from '@treering/core';
import {
  type Device,
  MemoryDevice,
  type OpenedFile,
  type Permissions,
  type Store,
  type StoreOptions,
} from '@treering/store';
import {
  closeFile,
  HEADER_AREA_BYTES,
  lockedError,
  managerOf,
  type StagedFile,
} from '@treering/store/records';
import { copyDevice, writeImage } from './image';

type SavingOptions = Pick<StoreOptions, 'host' | 'create' | 'lockTimeoutMs'>;

/** The file behind a database that is held in memory. It stays locked, and is replaced whole. */
export class SavedFile {
  readonly #path: string;
  readonly #settings: SavingOptions;
  #file: Required<OpenedFile> | undefined = undefined;
  #permissions: Permissions | undefined = undefined;
  #savedSequence: number | undefined = undefined;
  /** What the file's headers may be if nobody else has written to it; two during a save. */
  #ownHeaders: Uint8Array[] = [];

  constructor(path: string, settings: SavingOptions) {
    this.#path = path;
    this.#settings = settings;
  }

  /** Locks the file, and returns a copy of it. */
  load(): MemoryDevice {
    const { device } = this.#lock(this.#settings.lockTimeoutMs);
    const memory = new MemoryDevice(undefined, device.name);
    copyDevice(device, memory);
    this.#permissions = device.status?.();
    return memory;
  }

  /** Notes that the file holds this commit already. */
  markSaved(store: Store): void {
    const manager = managerOf(store);
    const isWhole = manager.recovery === undefined && (this.#file?.device.size() ?? 0) > 0;
    if (isWhole) this.#savedSequence = manager.latest().sequence;
  }

  permissions(): Permissions | undefined {
    this.#notePermissions();
    return this.#permissions;
  }

  save(store: Store): void {
    const manager = managerOf(store);
    const { sequence } = manager.latest();
    if (sequence === this.#savedSequence) return;
    const permissions = this.permissions();
    this.#reclaimPath();
    const staged = this.#settings.host.stageFile(this.#path, permissions);
    try {
      writeImage(manager, staged.device);
      staged.device.sync();
      // Writing may have taken long.
      this.#reclaimPath();
      this.#replaceWith(staged);
    } finally {
      staged.discard();
    }
    this.#savedSequence = sequence;
    this.#notePermissions();
  }

  /** Leaves alone whatever has taken the file's place. */
  remove(): void {
    const device = this.#file?.device;
    if (
      device !== undefined &&
      this.#settings.host.isAt(this.#path, device) &&
      this.#isOwn(headersOf(device))
    )
      this.#settings.host.removeFile(this.#path);
  }

  close(): void {
    const file = this.#file;
    this.#file = undefined;
    if (file !== undefined) closeFile(file);
  }

  get #isLoaded(): boolean {
    return this.#ownHeaders.length > 0;
  }

  /** Those of the last file that held the data, and not of one that has taken its place. */
  #notePermissions(): void {
    const device = this.#file?.device;
    if (device !== undefined && device.size() > 0 && this.#isOwn(headersOf(device)))
      this.#permissions = device.status?.();
  }

  /** Locks the file that is at the path now, and throws if saving would destroy other data. */
  #reclaimPath(): void {
    if (this.#file !== undefined && !this.#settings.host.isAt(this.#path, this.#file.device))
      this.close();
    this.#requireNoOtherWrites(this.#lock(this.#settings.lockTimeoutMs).device);
  }

  /** A lock stays with the old file, so the new one is unguarded for a moment. */
  #replaceWith(staged: StagedFile): void {
    this.#ownHeaders.push(headersOf(staged.device));
    try {
      staged.publish((): void => this.close());
    } finally {
      // Even a failure may have come after the rename.
      this.close();
      this.#tryLock();
    }
  }

  /** If another writer got there first, it is the next save that cannot be made. */
  #tryLock(): void {
    try {
      this.#lock(0);
    } catch (error) {
      if (!hasCode(error, 'LOCKED')) throw error;
    }
  }

  #lock(timeoutMs: number): Required<OpenedFile> {
    if (this.#file !== undefined) return this.#file;
    const create = this.#settings.create || this.#isLoaded;
    const file = this.#settings.host.openFile(this.#path, { readOnly: false, create });
    try {
      if (!file.peers.lockWriter(timeoutMs)) throw lockedError(file.device.name, file.peers);
      this.#requireNoOtherWrites(file.device);
    } catch (error) {
      closeFile(file);
      throw error;
    }
    return (this.#file = file);
  }

  #requireNoOtherWrites(device: Device): void {
    const found = headersOf(device);
    if (!this.#isOwn(found) && this.#isLoaded && device.size() > 0) {
      throw new TreeringError(
        'LOCKED',
        `another handle or program has written to ${device.name} since the last save, and saving ` +
          'would undo that. Move the file away and try again, or keep this data with ' +
          'db.backup(otherPath)',
      );
    }
    this.#ownHeaders = [found];
  }

  #isOwn(found: Uint8Array): boolean {
    return this.#ownHeaders.some((own: Uint8Array): boolean => equalBytes(own, found));
  }
}

function headersOf(device: Device): Uint8Array {
  const bytes = new Uint8Array(HEADER_AREA_BYTES);
  device.read(bytes, 0);
  return bytes;
}
