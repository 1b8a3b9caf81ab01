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

/**
 * Node's system calls on a descriptor. `fdatasync` also makes a changed length durable.
 *
 * Linux reports a lost write once to each open of a file. Syncs in the background therefore get an
 * open of their own, so that none can take the report from a blocking sync that overtakes it.
 */
export function nodeFile(descriptor: number, background: number = descriptor): SystemFile {
  return {
    read: (target, start, length, offset) => readSync(descriptor, target, start, length, offset),
    write: (source, start, length, offset) => writeSync(descriptor, source, start, length, offset),
    sync: () => fdatasyncSync(descriptor),
    syncAsync: () =>
      new Promise((resolve, reject) => {
        fdatasync(background, (error) => (error ? reject(error) : resolve()));
      }),
    size: () => fstatSync(descriptor).size,
    status: () => fstatSync(descriptor),
    truncate: (sizeBytes) => ftruncateSync(descriptor, sizeBytes),
    close(): void {
      if (background !== descriptor) closeSync(background);
      closeSync(descriptor);
    },
  };
}
