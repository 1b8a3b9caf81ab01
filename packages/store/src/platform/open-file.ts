import { constants, fstatSync, openSync, unlinkSync } from 'node:fs';
import { hasCode, TreeringError } from '@treering/core';
import { FileDevice } from '../devices/file-device';
import { ioError, systemCode } from '../devices/io-error';
import { nodeFile } from '../devices/node-file';
import { attempt } from '../devices/system';
import { loadFileLocks } from '../sharing/file-locks';
import type { FileLocks } from '../sharing/file-locks';
import { FilePeers } from '../sharing/file-peers';
import { PinFolder } from '../sharing/pin-folder';
import { checkRegular, locate, syncFolderOf } from './paths';
import type { OpenedFile, OpenFileOptions } from './platform';

export function openFile(
  path: string,
  { readOnly, create }: OpenFileOptions,
  loadLocks: () => FileLocks | undefined = loadFileLocks,
): OpenedFile {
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
