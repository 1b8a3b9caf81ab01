import {
  copyDevice,
  lockedError,
  MemoryDevice,
  type OpenedFile,
  platform,
  type RecordManager,
  writeImage,
} from '@treering/store';
import type { Settings } from './settings';

/** The file behind a database that is held in memory. It stays locked, and is replaced whole. */
export class SavedFile {
  readonly #path: string;
  readonly #settings: Settings;
  #file: OpenedFile | undefined = undefined;
  #savedSequence: number | undefined = undefined;

  constructor(path: string, settings: Settings) {
    this.#path = path;
    this.#settings = settings;
  }

  /** Locks the file, and returns a copy of it. */
  load(): MemoryDevice {
    const { device } = this.#lock();
    const memory = new MemoryDevice(undefined, device.name);
    copyDevice(device, memory);
    return memory;
  }

  /** Notes that the file holds this commit already. */
  markSaved(manager: RecordManager): void {
    const isWhole = manager.recovery === undefined && (this.#file?.device.size() ?? 0) > 0;
    if (isWhole) this.#savedSequence = manager.latest().sequence;
  }

  save(manager: RecordManager): void {
    const { sequence } = manager.latest();
    if (sequence === this.#savedSequence) return;
    this.#lock();
    const staged = platform.stageFile(this.#path);
    try {
      writeImage(manager, staged.device);
      staged.device.sync();
      // Windows cannot replace an open file, and a lock would stay with the old one anyway.
      this.close();
      staged.publish();
    } finally {
      staged.discard();
    }
    this.#savedSequence = sequence;
    this.#lock();
  }

  close(): void {
    const file = this.#file;
    this.#file = undefined;
    if (file !== undefined) closeFile(file);
  }

  #lock(): OpenedFile {
    if (this.#file !== undefined) return this.#file;
    const { create, lockTimeoutMs } = this.#settings;
    const file = platform.openFile(this.#path, { readOnly: false, create });
    try {
      if (!file.peers.lockWriter(lockTimeoutMs)) throw lockedError(file.device.name);
    } catch (error) {
      closeFile(file);
      throw error;
    }
    return (this.#file = file);
  }
}

export function closeFile({ peers, device }: OpenedFile): void {
  try {
    peers.close();
  } finally {
    device.close();
  }
}
