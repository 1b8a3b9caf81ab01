/**
 * All I/O passes through here, which is also where tests inject faults. A device finishes short
 * transfers by itself and reports every failure as a `TreeringError` with code `IO`.
 */
export interface Device {
  /** How messages refer to it: a path, or "memory". */
  readonly name: string;
  /** Fills `target` from `offset` and returns the bytes read: fewer only at the end of the device. */
  read(target: Uint8Array, offset: number): number;
  /** Writes all of `source`, growing the device if need be. Keeps no reference to it. */
  write(source: Uint8Array, offset: number): void;
  /** Returns once all earlier writes, and the length, would survive a power cut. */
  sync(): void;
  /** The same, off the event loop. */
  syncAsync(): Promise<void>;
  size(): number;
  truncate(sizeBytes: number): void;
  close(): void;
}
