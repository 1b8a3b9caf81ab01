import { createRequire } from 'node:module';
import { isAbsolute } from 'node:path';

/**
 * One lock per file, owned by the descriptor that took it: closing another descriptor leaves it
 * alone, and it ends when its own is closed, however that comes about.
 */
export interface FileLocks {
  /** False if another descriptor's lock is in the way. Throws if the file system has no locks. */
  tryLock(descriptor: number, mode: 'shared' | 'exclusive'): boolean;
  unlock(descriptor: number): void;
}

interface Addon {
  tryLock(
    descriptor: number,
    offset: number,
    length: number,
    options: { shared: boolean },
  ): boolean;
  unlock(descriptor: number, offset: number, length: number): void;
}

const ADDON_NAME = 'fs-native-extensions';

// Windows forbids reading locked bytes, so the lock lies past the largest file. macOS locks only
// whole files, which is written as an empty range.
const [LOCK_OFFSET, LOCK_BYTES] = process.platform === 'darwin' ? [0, 0] : [2 ** 49, 1];

let loaded: { readonly locks: FileLocks | undefined } | undefined;

/** The system's locks, or `undefined` where the addon is missing or does not load. */
export function loadFileLocks(): FileLocks | undefined {
  loaded ??= { locks: loadAddon() };
  return loaded.locks;
}

function loadAddon(): FileLocks | undefined {
  let addon: Addon;
  try {
    // A bundler does not follow this, so it never meets the native file.
    addon = createRequire(thisFile())(ADDON_NAME) as Addon;
  } catch {
    return undefined;
  }
  return {
    tryLock: (descriptor, mode) =>
      addon.tryLock(descriptor, LOCK_OFFSET, LOCK_BYTES, { shared: mode === 'shared' }),
    unlock: (descriptor) => addon.unlock(descriptor, LOCK_OFFSET, LOCK_BYTES),
  };
}

/** An ES module has no `__filename` and CommonJS cannot parse `import.meta`; the stack serves both. */
function thisFile(): string {
  if (typeof __filename === 'string' && isAbsolute(__filename)) return __filename;
  const { prepareStackTrace, stackTraceLimit } = Error;
  try {
    Error.stackTraceLimit = 1;
    Error.prepareStackTrace = (_, frames): unknown => frames[0].getFileName();
    return String(new Error().stack);
  } finally {
    Error.prepareStackTrace = prepareStackTrace;
    Error.stackTraceLimit = stackTraceLimit;
  }
}
