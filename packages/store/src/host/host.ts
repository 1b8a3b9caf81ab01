import { invalid, type TreeringError } from '@treering/core';
import type { Device, Permissions } from './device';
import type { Peers } from './peers';

export type Secret = { readonly password: string } | { readonly key: Uint8Array };

export const KEY_INFO_BYTES = 48;
export const TAG_BYTES = 16;

/** Authenticated encryption under one file's key. */
export interface Cipher {
  /** What the header stores to derive the key again and to tell a wrong one: `KEY_INFO_BYTES`. */
  readonly keyInfo: Uint8Array;
  /** How much longer sealed bytes are than plain ones. */
  readonly overheadBytes: number;
  /** The tag is kept apart, in the record's reference. */
  seal(plain: Uint8Array, associated: Uint8Array): { sealed: Uint8Array; tag: Uint8Array };
  /** The plain bytes, or `undefined` if anything was altered. */
  open(sealed: Uint8Array, associated: Uint8Array, tag: Uint8Array): Uint8Array | undefined;
  /** A tag for bytes that stay in the clear. */
  authenticate(bytes: Uint8Array): Uint8Array;
}

export interface OpenFileOptions {
  readonly readOnly: boolean;
  /** Whether a missing file is created, empty. */
  readonly create: boolean;
}

export interface OpenedFile {
  readonly device: Device;
  /** Absent if no other handle can reach the device. */
  readonly peers?: Peers;
}

export function closeFile({ peers, device }: OpenedFile): void {
  try {
    peers?.close();
  } finally {
    device.close();
  }
}

export function noFilesError(path: string): TreeringError {
  const advice = 'use open(), open(bytes), db.toBytes() or treering/opfs instead';
  return invalid(`cannot use the file ${path} in a browser; ${advice}`);
}

/** A value that follows a call through its awaits. A browser keeps it only until the first. */
export interface AsyncContext<T> {
  run<R>(value: T, work: () => R): R;
  current(): T | undefined;
  /** A function that runs work with the values that all contexts have now, the program's too. */
  capture(): <R>(work: () => R) => R;
  /** Ends the tracking until the next `run`, as it slows every promise in the process. */
  stop(): void;
}

export interface Timer {
  cancel(): void;
  /** Lets the process end while the timer runs. */
  unref(): void;
}

/** All that the engine asks of the world, handed in at `open`. What a browser lacks throws `INVALID`. */
export interface Host {
  /** Milliseconds since 1970, for people. No decision about safety rests on it. */
  time(): number;
  randomBytes(count: number): Uint8Array;
  /** Milliseconds from some fixed moment. Like `pause`, it goes on under a test's fake timers. */
  now(): number;
  /** Resolves after about `ms`. With none, as soon as timers and I/O have had a chance to run. */
  pause(ms?: number): Promise<void>;
  /** Calls `tick`, which must not throw, about every `ms`. */
  every(ms: number, tick: () => void): Timer;
  /** Blocks the thread. */
  sleep(ms: number): void;
  warn(message: string): void;
  asyncContext<T>(): AsyncContext<T>;

  /** With a stored `keyInfo`, a secret that does not match throws `WRONG_KEY`. Without, a new salt. */
  createCipher(secret: Secret, keyInfo?: Uint8Array): Cipher;

  /** An absolute path, which a later change of the working folder leaves alone. */
  resolvePath(path: string): string;
  /** Close the peers first, then the device. Leaves nothing beside the file until the peers are used. */
  openFile(path: string, options: OpenFileOptions): Required<OpenedFile>;
  /**
   * A new file beside `path` that takes its place atomically and durably, or leaves no trace. It is
   * never open to more users than the file that it replaces, or the `source` that it is a copy of.
   */
  stageFile(path: string, source?: Permissions): StagedFile;
  /** Whether `path` still leads to the file that `device` has open. */
  isAt(path: string, device: Device): boolean;
  /** Removes a database file, which may be open, and its folder of pins. */
  removeFile(path: string): void;
  /** Working space that vanishes when closed or when the process dies; near `path` if given. */
  scratchDevice(path?: string): Device;
}

export interface StagedFile {
  readonly device: Device;
  /**
   * Syncs, renames over the target and syncs the folder. A caller that has locked the target should
   * keep it so throughout; `closeTarget` is called first only where an open file cannot be replaced.
   */
  publish(closeTarget?: () => void): void;
  /** Closes and removes it. Does nothing after `publish`. */
  discard(): void;
}
