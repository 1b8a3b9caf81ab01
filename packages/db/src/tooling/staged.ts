import { NO_PEERS, type Permissions, platform } from '@treering/store';
import type { Database } from '../api/database';
import type { OpenOptions } from '../api/options';
import { openOn } from '../open';

/**
 * Builds a database in a temporary file, which appears at `path` only if `fill` succeeds. It takes
 * the place of any file that is there, so `beforeAppearing` has a last chance to object. A copy is given
 * the permissions of its `source`.
 */
export async function createAtomically<T>(
  path: string,
  options: OpenOptions,
  fill: (db: Database) => T | Promise<T>,
  beforeAppearing: () => void,
  source?: Permissions,
): Promise<T> {
  const staged = platform.stageFile(path, source);
  try {
    const db = openOn({ device: staged.device, peers: NO_PEERS }, options);
    let result: T;
    try {
      result = await fill(db);
    } finally {
      db.close();
    }
    beforeAppearing();
    staged.publish();
    return result;
  } finally {
    staged.discard();
  }
}

/** Writes any file from start to end. It appears at `path`, durably, only if `fill` succeeds. */
export async function writeAtomically(
  path: string,
  fill: (append: (bytes: Uint8Array) => void) => Promise<void>,
  source?: Permissions,
): Promise<void> {
  const staged = platform.stageFile(path, source);
  let offset = 0;
  try {
    await fill((bytes: Uint8Array): void => {
      staged.device.write(bytes, offset);
      offset += bytes.length;
    });
    staged.publish();
  } finally {
    staged.discard();
  }
}
