import {
  closeSync,
  fdatasync,
  fdatasyncSync,
  fstatSync,
  ftruncateSync,
  readSync,
  writeSync,
} from 'node:fs';
import type { SystemFile } from './file-device';

/** Node's system calls on a descriptor. `fdatasync` also makes a changed length durable. */
export function nodeFile(descriptor: number): SystemFile {
  return {
    read: (target, start, length, offset) => readSync(descriptor, target, start, length, offset),
    write: (source, start, length, offset) => writeSync(descriptor, source, start, length, offset),
    sync: () => fdatasyncSync(descriptor),
    syncAsync: () =>
      new Promise((resolve, reject) => {
        fdatasync(descriptor, (error) => (error ? reject(error) : resolve()));
      }),
    size: () => fstatSync(descriptor).size,
    truncate: (sizeBytes) => ftruncateSync(descriptor, sizeBytes),
    close: () => closeSync(descriptor),
  };
}
