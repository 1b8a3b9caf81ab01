// A file in a browser's origin private file system, open to one handle at a time.

import { invalid, TreeringError } from '@treering/core';
import type { Device } from './device';
import { FileDevice, ioError, type SystemFile } from './file-device';
import type { Host } from './host';

// What is used of the browser, as the project compiles without the DOM's types.

interface AccessHandle {
  read(target: Uint8Array, options: { at: number }): number;
  write(source: Uint8Array, options: { at: number }): number;
  flush(): void;
  getSize(): number;
  truncate(sizeBytes: number): void;
  close(): void;
}

interface FileHandle {
  createSyncAccessHandle(): Promise<AccessHandle>;
}

interface Folder {
  getFileHandle(name: string, options: { create: boolean }): Promise<FileHandle>;
}

interface Locks {
  request(
    name: string,
    options: { ifAvailable?: boolean; signal?: AbortSignal },
    whileHeld: (lock: object | null) => unknown,
  ): Promise<unknown>;
}

interface Browser {
  readonly FileSystemSyncAccessHandle?: unknown;
  readonly navigator?: { locks?: Locks; storage?: { getDirectory(): Promise<Folder> } };
}

/** A timer beyond this would fire at once. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;
/** A worker that has ended may lose its Web Lock before it loses its access handle. */
const HANDLE_PATIENCE_MS = 3000;
const HANDLE_RETRY_MS = 20;

export async function openOpfsDevice(
  host: Host,
  name: string,
  { create, lockTimeoutMs }: { create: boolean; lockTimeoutMs: number },
): Promise<Device> {
  const { FileSystemSyncAccessHandle, navigator } = globalThis as Browser;
  if (!FileSystemSyncAccessHandle || !navigator?.locks || !navigator.storage) {
    throw invalid(
      `cannot open ${name} here; call openOpfs() in a browser's dedicated worker, ` +
        'on a page from https or localhost',
    );
  }
  let unlock: (() => void) | undefined;
  try {
    // The access handle excludes others too, but nobody can wait in line for it.
    unlock = await takeLock(navigator.locks, name, lockTimeoutMs);
    const file = await (await navigator.storage.getDirectory()).getFileHandle(name, { create });
    return new FileDevice(name, systemFile(await takeHandle(host, file), unlock));
  } catch (error) {
    unlock?.();
    throw openError(name, error);
  }
}

/** Resolves with the function that releases it. The browser does so when the worker ends. */
function takeLock(locks: Locks, name: string, timeoutMs: number): Promise<() => void> {
  const signal = timeoutMs > LONGEST_TIMEOUT_MS ? undefined : AbortSignal.timeout(timeoutMs);
  return new Promise((resolve: (unlock: () => void) => void, reject: (error: unknown) => void) => {
    const whileHeld = (lock: object | null): unknown =>
      lock === null ? reject(lockedError(name)) : new Promise<void>(resolve);
    locks
      .request(`treering:${name}`, timeoutMs === 0 ? { ifAvailable: true } : { signal }, whileHeld)
      .catch((error: unknown): void => reject(signal?.aborted ? lockedError(name) : error));
  });
}

async function takeHandle(host: Host, file: FileHandle): Promise<AccessHandle> {
  for (let waitedMs = 0; ; waitedMs += HANDLE_RETRY_MS) {
    try {
      return await file.createSyncAccessHandle();
    } catch (error) {
      if (nameOf(error) !== 'NoModificationAllowedError' || waitedMs >= HANDLE_PATIENCE_MS)
        throw error;
    }
    await host.pause(HANDLE_RETRY_MS);
  }
}

function systemFile(handle: AccessHandle, unlock: () => void): SystemFile {
  // Early browsers answered with promises, and so would not have flushed when a commit returns.
  if (typeof handle.getSize() !== 'number') {
    handle.close();
    throw invalid('the file access of this browser is not synchronous; use a later version');
  }
  // Chromium may return the number of an error, such as a full disk, as if it were a count.
  return {
    read(target: Uint8Array, start: number, length: number, at: number): number {
      const count = handle.read(target.subarray(start, start + length), { at });
      if (count >= 0 && count <= length) return count;
      throw new Error(`the browser reported ${count} bytes read, of ${length}`);
    },
    write(source: Uint8Array, start: number, length: number, at: number): number {
      const count = handle.write(source.subarray(start, start + length), { at });
      if (count === length) return count;
      throw new Error(`the browser reported ${count} bytes written, of ${length}; is it full?`);
    },
    sync: (): void => handle.flush(),
    syncAsync: async (): Promise<void> => handle.flush(),
    size: (): number => handle.getSize(),
    truncate: (sizeBytes: number): void => handle.truncate(sizeBytes),
    close(): void {
      try {
        handle.close();
      } finally {
        unlock();
      }
    },
  };
}

function nameOf(error: unknown): unknown {
  return (error as { name?: unknown } | undefined)?.name;
}

function lockedError(name: string, cause?: unknown): TreeringError {
  const advice = 'Close it there, or wait longer with lockTimeoutMs';
  return new TreeringError('LOCKED', `${name} is open in this or another tab. ${advice}`, {
    cause,
  });
}

function openError(name: string, cause: unknown): TreeringError {
  if (cause instanceof TreeringError) return cause;
  switch (nameOf(cause)) {
    case 'NoModificationAllowedError':
      return lockedError(name, cause);
    case 'NotFoundError':
      return new TreeringError('NOT_FOUND', `${name} does not exist`, { cause });
    case 'TypeMismatchError':
      return new TreeringError('NOT_A_DATABASE', `${name} is a directory`, { cause });
    default:
      return ioError(`open ${name}`, cause);
  }
}
