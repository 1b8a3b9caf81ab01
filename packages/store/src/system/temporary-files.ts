import {
  closeSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  fsyncSync,
  openSync,
  renameSync,
  unlinkSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { Device, Permissions } from '../host/device';
import { closedError, FileDevice, ioError, systemCode } from '../host/file-device';
import type { StagedFile } from '../host/host';
import { locate, nodeFile, syncFolderOf } from './files';
import { atExit, attempt, IS_WINDOWS, randomName, sleep } from './process';

const OWNER_ONLY = 0o600;
/** What Windows answers while another program, such as a virus scanner, has either file open. */
const IN_USE: readonly string[] = ['EPERM', 'EACCES', 'EBUSY'];
const LONGEST_RENAME_PAUSE_MS = 1024;

/** The name leaves out the target's, which may already be as long as a name can be. */
function temporaryPath(folder: string): string {
  return join(folder, `treering-${randomName()}.tmp`);
}

export function stageFile(path: string, source?: Permissions): StagedFile {
  const { realPath, stats } = locate(path);
  const stagedPath = temporaryPath(dirname(realPath));
  let model: Permissions | undefined;
  let descriptor: number;
  try {
    model = stats ?? (source && permissionsOfNewCopy(dirname(realPath), source));
    // Private at first, as whoever opens it now could read it for good.
    descriptor = openSync(stagedPath, 'wx+', model === undefined ? 0o666 : OWNER_ONLY);
  } catch (error) {
    throw ioError(`create a file beside ${path}`, error);
  }
  if (model !== undefined) grantAccess(descriptor, model, source ?? model);

  // The descriptor outlives the device, so that `publish` works after the device was closed.
  const device = new FileDevice(path, { ...nodeFile(descriptor), close: (): void => {} });
  const cancelExitAction = atExit(discard);
  let ended = false;

  function end(): void {
    ended = true;
    cancelExitAction();
    device.close();
    attempt(() => closeSync(descriptor));
  }

  function discard(): void {
    if (ended) return;
    end();
    attempt(() => unlinkSync(stagedPath));
  }

  function publish(closeTarget?: () => void): void {
    if (ended) throw closedError(`the new file for ${path}`);
    try {
      // Not fdatasync: the mode and owner must last too.
      fsyncSync(descriptor);
      if (IS_WINDOWS) closeTarget?.();
      renamePatiently(stagedPath, realPath);
    } catch (error) {
      discard();
      throw ioError(`save ${path}`, error);
    }
    end();
    syncFolderOf(realPath);
  }

  return { device, publish, discard };
}

/** On Windows it tries for about two seconds. */
function renamePatiently(from: string, to: string): void {
  for (let pauseMs = 1; ; pauseMs *= 2) {
    try {
      return renameSync(from, to);
    } catch (error) {
      const mayPass = IS_WINDOWS && IN_USE.includes(systemCode(error));
      if (!mayPass || pauseMs > LONGEST_RENAME_PAUSE_MS) throw error;
    }
    sleep(pauseMs);
  }
}

/** The source's, less the umask. An empty file shows that; asking for it would race with threads. */
function permissionsOfNewCopy(folder: string, source: Permissions): Permissions {
  const path = temporaryPath(folder);
  const descriptor = openSync(path, 'wx', OWNER_ONLY | (source.mode & 0o066));
  try {
    const { uid, gid, mode } = fstatSync(descriptor);
    return { uid, gid: modeUnder(gid, source) === source.mode ? gid : source.gid, mode };
  } finally {
    closeSync(descriptor);
    unlinkSync(path);
  }
}

/** As far as this user and file system allow; failing that, the file stays private. */
function grantAccess(descriptor: number, model: Permissions, source: Permissions): void {
  if (!attempt(() => fchownSync(descriptor, model.uid, model.gid))) {
    attempt(() => fchownSync(descriptor, -1, model.gid));
  }
  attempt(() => {
    const { gid } = fstatSync(descriptor);
    fchmodSync(descriptor, modeUnder(gid, model) & (modeUnder(gid, source) | 0o700) & 0o777);
  });
}

/** Under another group, anyone may have changed sides, so both get only what both had. */
function modeUnder(newGid: number, { gid, mode }: Permissions): number {
  if (newGid === gid) return mode;
  const common = mode & (mode >> 3) & 0o007;
  return (mode & ~0o077) | (common << 3) | common;
}

/** Prefers the database's own disk, since the temporary folder is often small or in memory. */
export function scratchDevice(path?: string): Device {
  if (path !== undefined) {
    try {
      return namelessFile(dirname(locate(path).realPath));
    } catch {
      // A reader may have no right to write there.
    }
  }
  return namelessFile(tmpdir());
}

function namelessFile(folder: string): Device {
  const path = temporaryPath(folder);
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'wx+', OWNER_ONLY);
    unlinkSync(path);
    return new FileDevice(`a scratch file in ${folder}`, nodeFile(descriptor));
  } catch (error) {
    if (descriptor !== undefined) closeSync(descriptor);
    throw ioError(`create a scratch file in ${folder}`, error);
  }
}
