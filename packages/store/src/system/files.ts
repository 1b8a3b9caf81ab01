// Opens and removes a database's file on Node.

import {
  closeSync,
  constants,
  fdatasync,
  fdatasyncSync,
  fstatSync,
  fsyncSync,
  ftruncateSync,
  openSync,
  readlinkSync,
  readSync,
  realpathSync,
  type Stats,
  statSync,
  unlinkSync,
  writeSync,
} from 'node:fs';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { hasCode, invalid, TreeringError } from '@treering/core';
import type { Device } from '../host/device';
import { FileDevice, ioError, systemCode, type SystemFile } from '../host/file-device';
import type { OpenedFile, OpenFileOptions } from '../host/host';
import { type FileLocks, loadFileLocks } from './file-locks';
import { FilePeers } from './file-peers';
import { PinFolder } from './pin-folder';
import { attempt, IS_WINDOWS } from './process';

export function openFile(
  path: string,
  { readOnly, create }: OpenFileOptions,
  loadLocks: () => FileLocks | undefined = loadFileLocks,
): Required<OpenedFile> {
  const { realPath, stats } = locate(path);
  const creating = stats === undefined && create && !readOnly;
  // Should a pipe take the file's place just now, opening it must not wait for a writer.
  const flags =
    (readOnly ? constants.O_RDONLY : constants.O_RDWR) |
    (creating ? constants.O_CREAT : 0) |
    (constants.O_NONBLOCK ?? 0);

  let descriptor: number;
  try {
    descriptor = openSync(realPath, flags, 0o666);
  } catch (error) {
    throw openError(path, creating ? 'create' : readOnly ? 'read' : 'write', error);
  }
  let background = descriptor;
  try {
    const opened = fstatSync(descriptor);
    checkRegular(path, opened);
    // Whoever created an empty file may have died before making its name durable.
    if (!readOnly && opened.size === 0) syncFolderOf(realPath);
    if (!readOnly) background = openSync(realPath, flags & ~constants.O_CREAT);
    if (fstatSync(background).ino !== opened.ino) throw new Error('it was replaced just now');
    return {
      device: new FileDevice(path, nodeFile(descriptor, background)),
      peers: new FilePeers({ name: path, realPath, descriptor, readOnly }, loadLocks),
    };
  } catch (error) {
    attempt(() => nodeFile(descriptor, background).close());
    throw error instanceof TreeringError ? error : ioError(`open ${path}`, error);
  }
}

function openError(path: string, verb: 'create' | 'read' | 'write', cause: unknown): TreeringError {
  const code = systemCode(cause);
  if (code === 'ENOENT') return new TreeringError('NOT_FOUND', `${path} does not exist`, { cause });
  if (!['EACCES', 'EPERM', 'EROFS'].includes(code)) return ioError(`open ${path}`, cause);
  const reason = code === 'EROFS' ? 'the file system is read-only' : 'permission is denied';
  const advice = verb === 'write' ? '; to read it, open it with { readOnly: true }' : '';
  return new TreeringError('IO', `cannot ${verb} ${path}: ${reason}${advice}`, { cause });
}

/** Removes the file that a symbolic link leads to, not the link. A missing file is no error. */
export function removeFile(path: string): void {
  try {
    const { realPath } = locate(path);
    new PinFolder(realPath).removeAfter((): void => unlinkSync(realPath));
  } catch (error) {
    if (hasCode(error, 'NOT_FOUND') || systemCode(error) === 'ENOENT') return;
    throw error instanceof TreeringError ? error : ioError(`remove ${path}`, error);
  }
}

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

function checkRegular(path: string, stats: Stats): void {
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
    surelyHasName: nameProbe(descriptor),
    truncate: (sizeBytes) => ftruncateSync(descriptor, sizeBytes),
    close(): void {
      if (background !== descriptor) closeSync(background);
      closeSync(descriptor);
    },
  };
}

/**
 * Since Linux 6.13, a write that follows an `fstat` takes a new timestamp, and on some file systems
 * the next sync then takes twice as long. The descriptor's link tells of a removal without that.
 */
function nameProbe(descriptor: number): () => boolean {
  // Deno would ask its user for permission.
  let link =
    process.platform === 'linux' && !process.versions.deno && `/proc/self/fd/${descriptor}`;
  return (): boolean => {
    try {
      return link !== false && !readlinkSync(link).endsWith(' (deleted)');
    } catch {
      return (link = false);
    }
  };
}
