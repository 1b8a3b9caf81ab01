import { closeSync, fsyncSync, openSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import type { Stats } from 'node:fs';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { invalid, TreeringError } from '@treering/core';
import type { Device } from '../devices/device';
import { ioError, systemCode } from '../devices/io-error';
import { IS_WINDOWS } from '../devices/system';

const MAX_LINKS = 40;
const NO_SUCH_PATH: readonly string[] = ['ENOENT', 'ENOTDIR'];
/** A folder that may not be opened, or a file system that has no sync for folders. */
const FOLDER_CANNOT_SYNC: readonly string[] = ['EACCES', 'EPERM', 'EINVAL', 'ENOTSUP', 'EBADF'];

export interface Target {
  /** Absolute and free of symbolic links, so that every route to a file gives the same one. */
  readonly realPath: string;
  /** Absent if the file does not exist yet. */
  readonly stats: Stats | undefined;
}

/** Finds the regular file that `path` names or would create, without opening it. */
export function locate(path: string): Target {
  if (typeof path !== 'string' || path === '' || path.includes('\0')) {
    throw invalid('the path must be a string that is not empty and holds no NUL');
  }
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats !== undefined) checkRegular(path, stats);
    else if (path.endsWith('/') || path.endsWith(sep)) {
      throw invalid(`${path} names a folder; give the path of a file`);
    }
    return { realPath: resolveLinks(path), stats };
  } catch (error) {
    if (error instanceof TreeringError) throw error;
    if (!NO_SUCH_PATH.includes(systemCode(error))) throw ioError(`open ${path}`, error);
    const message = `the folder of ${path} does not exist; create it first`;
    throw new TreeringError('NOT_FOUND', message, { cause: error });
  }
}

export function isAt(path: string, device: Device): boolean {
  const open = device.status?.();
  try {
    const { dev, ino } = statSync(path);
    return dev === open?.dev && ino === open.ino;
  } catch (error) {
    if (NO_SUCH_PATH.includes(systemCode(error))) return false;
    throw ioError(`examine ${path}`, error);
  }
}

export function checkRegular(path: string, stats: Stats): void {
  if (stats.isFile()) return;
  let kind = 'a device';
  if (stats.isDirectory()) kind = 'a directory';
  else if (stats.isFIFO()) kind = 'a pipe';
  else if (stats.isSocket()) kind = 'a socket';
  throw new TreeringError('NOT_A_DATABASE', `${path} is ${kind}; a database is a regular file`);
}

/** Like `realpath`, but the file at the end need not exist. */
function resolveLinks(path: string): string {
  for (let links = 0; links < MAX_LINKS; links++) {
    try {
      return realpathSync.native(path);
    } catch (error) {
      if (systemCode(error) !== 'ENOENT') throw error;
    }
    const folder = realpathSync.native(dirname(path));
    let link: string;
    try {
      link = readlinkSync(path);
    } catch {
      return join(folder, basename(path));
    }
    // Not `join`, which would cancel a ".." against a name that may itself be a link.
    path = isAbsolute(link) ? link : folder + sep + link;
  }
  throw new Error('too many symbolic links');
}

/** Makes a file's name durable. Node has no way to do that on Windows. */
export function syncFolderOf(realPath: string): void {
  if (IS_WINDOWS) return;
  try {
    const descriptor = openSync(dirname(realPath), 'r');
    try {
      fsyncSync(descriptor);
    } finally {
      closeSync(descriptor);
    }
  } catch (error) {
    if (FOLDER_CANNOT_SYNC.includes(systemCode(error))) return;
    throw ioError(`sync the folder of ${realPath}`, error);
  }
}
