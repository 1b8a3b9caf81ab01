/** Who owns a file, and who may use it. */
export interface Permissions {
  readonly uid: number;
  readonly gid: number;
  readonly mode: number;
}

/** What the system says of an open file, whatever has become of its name. */
export interface FileStatus extends Permissions {
  readonly dev: number;
  readonly ino: number;
  readonly size: number;
  /** How many names it has. */
  readonly nlink: number;
}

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
  /** Only a real file has one. */
  status?(): FileStatus | undefined;
  /** A cheaper answer than `status` gives. If it is not a yes, only that can tell. */
  surelyHasName?(): boolean;
  truncate(sizeBytes: number): void;
  close(): void;
}
