import { isAbsolute } from 'node:path';
import { systemCode } from '../host/file-device';
import { attempt, requireFrom } from './process';

/**
 * One lock per file, owned by the descriptor that took it: closing another descriptor leaves it
 * alone, and it ends when its own is closed, however that comes about.
 */
export interface FileLocks {
  /** False if another descriptor's lock is in the way. Throws if the file system has no locks. */
  tryLock(descriptor: number, mode: 'shared' | 'exclusive'): boolean;
  unlock(descriptor: number): void;
}

/** The native half of fs-native-extensions. `tryLock` throws `EAGAIN` if the lock is taken. */
interface Addon {
  tryLock(descriptor: number, offset: number, length: number, exclusive: boolean): void;
  unlock(descriptor: number, offset: number, length: number): void;
}

const ADDON_NAME = 'fs-native-extensions';
/** The native calls are not the package's public interface, so no other version is trusted. */
const ADDON_VERSION = '1.5.1';

// Windows forbids reading locked bytes, so the lock lies past the largest file. macOS locks only
// whole files, which is written as an empty range.
const [LOCK_OFFSET, LOCK_BYTES] = process.platform === 'darwin' ? [0, 0] : [2 ** 49, 1];

let loaded: { readonly locks: FileLocks | undefined } | undefined;

/** The system's locks, or `undefined` where the addon is missing or does not load. */
export function loadFileLocks(): FileLocks | undefined {
  loaded ??= { locks: loadAddon() };
  return loaded.locks;
}

/** Loads the prebuilt file itself, as the package's own search for it adds megabytes of memory. */
function loadAddon(): FileLocks | undefined {
  if (!survivesAddon(process.versions)) return undefined;
  try {
    const load = requireFrom(thisFile());
    const { version } = load(`${ADDON_NAME}/package.json`) as { version: string };
    if (version !== ADDON_VERSION) return undefined;
    const host = `${process.platform}-${process.arch}`;
    return locksOf(load(`${ADDON_NAME}/prebuilds/${host}/${ADDON_NAME}.node`) as Addon);
  } catch {
    return undefined;
  }
}

/** The addon calls `uv_get_osfhandle`. Deno and Bun before 1.4 lack it, and end the process there. */
export function survivesAddon({ deno, bun }: NodeJS.Dict<string>): boolean {
  if (bun === undefined) return deno === undefined;
  const [major, minor] = bun.split('.').map(Number);
  return major > 1 || minor >= 4;
}

function locksOf(addon: Addon): FileLocks {
  return {
    tryLock(descriptor: number, mode: 'shared' | 'exclusive'): boolean {
      try {
        addon.tryLock(descriptor, LOCK_OFFSET, LOCK_BYTES, mode === 'exclusive');
        return true;
      } catch (error) {
        if (systemCode(error) === 'EAGAIN') return false;
        throw error;
      }
    },
    unlock: (descriptor) => addon.unlock(descriptor, LOCK_OFFSET, LOCK_BYTES),
  };
}

/** An ES module has no `__filename` and CommonJS cannot parse `import.meta`; the stack serves both. */
function thisFile(): string {
  if (typeof __filename === 'string' && isAbsolute(__filename)) return __filename;
  let file: string | undefined;
  attempt((): void => {
    const { prepareStackTrace, stackTraceLimit } = Error;
    Error.prepareStackTrace = (_, frames): unknown => frames[0].getFileName();
    Error.stackTraceLimit = 1;
    file = new Error().stack;
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  });
  // Where `Error` is frozen, nobody else has changed the text of a stack either.
  return file ?? String(/file:.*?(?=:\d+:\d+\)?$)/m.exec(String(new Error().stack)));
}
