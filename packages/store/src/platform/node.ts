import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import { crc32, now, randomBytes, sleep } from '../devices/system';
import { createCipher } from './cipher';
import { inflateExactly } from './inflate-exactly';
import { every, pause } from './node-time';
import { openFile, removeFile } from './open-file';
import { isAt, locate } from './paths';
import type { AsyncContext, Platform } from './platform';
import { scratchDevice, stageFile } from './temporary-files';

/** A plain array that keeps no larger buffer alive, as a slice of Node's pool would. */
function detach(buffer: Buffer): Uint8Array {
  const fillsItsBuffer = buffer.buffer.byteLength - buffer.length <= 1 && buffer.byteOffset === 0;
  return fillsItsBuffer ? new Uint8Array(buffer.buffer, 0, buffer.length) : new Uint8Array(buffer);
}

function inflate(bytes: Uint8Array, sizeBytes: number): Uint8Array {
  // With one spare byte, zlib finishes in a single chunk.
  const chunkSize = Math.max(sizeBytes + 1, constants.Z_MIN_CHUNK);
  return inflateExactly(bytes, sizeBytes, () =>
    detach(inflateRawSync(bytes, { chunkSize, maxOutputLength: sizeBytes + 1 })),
  );
}

function asyncContext<T>(): AsyncContext<T> {
  const storage = new AsyncLocalStorage<T>();
  return {
    run: <R>(value: T, work: () => R): R => storage.run(value, work),
    current: (): T | undefined => storage.getStore(),
    capture(): <R>(work: () => R) => R {
      const resource = new AsyncResource('TreeringWrite');
      return <R>(work: () => R): R => resource.runInAsyncScope(work);
    },
    stop: (): void => storage.disable(),
  };
}

export const platform: Platform = {
  crc32,
  randomBytes,
  now,
  pause,
  every,
  sleep,
  warn: (message: string): void => process.emitWarning(message, 'TreeringWarning'),
  asyncContext,
  deflate: (bytes: Uint8Array): Uint8Array => detach(deflateRawSync(bytes)),
  inflate,
  createCipher,
  resolvePath: (path: string): string => locate(path).realPath,
  openFile,
  stageFile,
  isAt,
  removeFile,
  scratchDevice,
};
