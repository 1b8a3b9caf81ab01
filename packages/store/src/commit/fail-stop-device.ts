import { TreeringError } from '@treering/core';
import type { Device, FileStatus } from '../host/device';
import type { HeaderSlots } from '../pages/header';
import { FileGuard, type TailCheck } from './file-guard';

/**
 * Refuses all writing after one write or sync has failed. What the disk holds is then unknown, and
 * a later sync could succeed without the pages that the failed one dropped. Reading goes on.
 */
export class FailStopDevice implements Device {
  readonly name: string;
  readonly #device: Device;
  #changes: Pick<Device, 'write' | 'truncate'>;
  #failure: { cause: unknown } | undefined = undefined;

  constructor(device: Device) {
    this.#device = device;
    this.#changes = device;
    this.name = device.name;
  }

  get hasFailed(): boolean {
    return this.#failure !== undefined;
  }

  /** From now on, every change passes through the guard that this returns. */
  watchFile(slots: HeaderSlots, isOurTurn: boolean, isTailIntact: TailCheck): FileGuard {
    return (this.#changes = new FileGuard(this.#device, slots, isOurTurn, isTailIntact));
  }

  requireHealthy(): void {
    if (this.#failure === undefined) return;
    const message = `an earlier write to ${this.name} failed; close and reopen it to write again`;
    throw new TreeringError('IO', message, this.#failure);
  }

  read(target: Uint8Array, offset: number): number {
    return this.#device.read(target, offset);
  }

  write(source: Uint8Array, offset: number): void {
    this.orStop((): void => this.#changes.write(source, offset));
  }

  sync(): void {
    this.orStop((): void => this.#device.sync());
  }

  async syncAsync(): Promise<void> {
    this.requireHealthy();
    try {
      await this.#device.syncAsync();
    } catch (error) {
      this.#failure ??= { cause: error };
      throw error;
    }
    // Another sync may have failed meanwhile, and taken the report of our pages with it.
    this.requireHealthy();
  }

  size(): number {
    return this.#device.size();
  }

  status(): FileStatus | undefined {
    return this.#device.status?.();
  }

  truncate(sizeBytes: number): void {
    this.orStop((): void => this.#changes.truncate(sizeBytes));
  }

  close(): void {
    this.#device.close();
  }

  /** If `work` throws, nothing more is written. */
  orStop<T>(work: () => T): T {
    this.requireHealthy();
    try {
      return work();
    } catch (error) {
      this.#failure = { cause: error };
      throw error;
    }
  }
}
