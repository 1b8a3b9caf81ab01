import { invalid } from '@treering/core';
import type { Device } from '../host/device';
import { type AsyncContext, type Host, noFilesError, type Timer } from '../host/host';
import { MemoryDevice } from '../host/memory-device';

/** The most that `getRandomValues` gives at once. */
const MAX_RANDOM_BYTES = 65536;

/** For imitations of a browser that have no `MessageChannel`. */
const setTimeoutAtLoad = setTimeout;

function randomBytes(count: number): Uint8Array {
  const bytes = new Uint8Array(count);
  for (let at = 0; at < count; at += MAX_RANDOM_BYTES) {
    crypto.getRandomValues(bytes.subarray(at, at + MAX_RANDOM_BYTES));
  }
  return bytes;
}

/** Fake timers freeze `performance.now`, but not the same clock on an event. */
function now(): number {
  return new Event('now').timeStamp;
}

/** Fake timers leave channels and signals alone, and a background tab does not delay a message. */
function pause(ms: number = 0): Promise<void> {
  return new Promise((resolve: () => void): void => {
    if (typeof MessageChannel !== 'function') return void setTimeoutAtLoad(resolve, ms);
    const { port1, port2 } = new MessageChannel();
    const post = (): void => port2.postMessage(0);
    port1.addEventListener('message', (): void => {
      port1.close();
      resolve();
    });
    port1.start();
    if (ms > 0) AbortSignal.timeout(Math.ceil(ms)).addEventListener('abort', post);
    else post();
  });
}

function every(ms: number, tick: () => void): Timer {
  let isCancelled = false;
  const onTime = (): void => {
    if (isCancelled) return;
    void pause(ms).then(onTime);
    tick();
  };
  void pause(ms).then(onTime);
  return { cancel: (): void => void (isCancelled = true), unref(): void {} };
}

function sleep(ms: number): void {
  // A page's main thread may not use Atomics.wait.
  const endMs = now() + ms;
  while (now() < endMs);
}

function asyncContext<T>(): AsyncContext<T> {
  const values: T[] = [];
  return {
    run<R>(value: T, work: () => R): R {
      values.push(value);
      try {
        return work();
      } finally {
        values.pop();
      }
    },
    current: (): T | undefined => values.at(-1),
    capture:
      () =>
      <R>(work: () => R): R =>
        work(),
    stop(): void {},
  };
}

function noFiles(path: string): never {
  throw noFilesError(path);
}

export const HAS_FILES: boolean = false;

export const defaultHost: Host = {
  time: (): number => Date.now(),
  randomBytes,
  now,
  pause,
  every,
  sleep,
  warn: (message: string): void => console.warn(`Treering: ${message}`),
  asyncContext,
  createCipher(): never {
    throw invalid('encryption needs Node; in a browser, leave out the password or key');
  },
  resolvePath: noFiles,
  openFile: noFiles,
  stageFile: noFiles,
  isAt: noFiles,
  removeFile: noFiles,
  scratchDevice: (): Device => new MemoryDevice(),
};
