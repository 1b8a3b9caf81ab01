import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute } from 'node:path';
import { systemCode } from '../host/file-device';
import type { TokenFile } from './pin-folder';
import { now, sleep } from './process';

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
  // The Linux files are built for glibc, not for Alpine's musl.
  if (existsSync('/etc/alpine-release')) return undefined;
  try {
    // A bundler does not follow this, so it never meets the native file.
    const load = createRequire(thisFile());
    const { version } = load(`${ADDON_NAME}/package.json`) as { version: string };
    if (version !== ADDON_VERSION) return undefined;
    const host = `${process.platform}-${process.arch}`;
    return locksOf(load(`${ADDON_NAME}/prebuilds/${host}/${ADDON_NAME}.node`) as Addon);
  } catch {
    return undefined;
  }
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

/** How long to defer to the writer who is next in line, which may have been suspended. */
const PATIENCE_MS = 20;
const MIN_PAUSE_MS = 0.05;
const MAX_PAUSE_MS = 4;

/**
 * Writers poll for the lock on the data file, since the system's own wait has no timeout. With
 * polling alone, a busy writer would retake the lock before anyone woke. So a writer first becomes
 * next in line, which the one who has just finished cannot do while another is waiting. The line is
 * only a courtesy: exclusion rests on the data file's lock alone.
 */
export class WriterLine {
  readonly #token: TokenFile;
  #isNext: boolean = false;

  constructor(token: TokenFile) {
    this.#token = token;
  }

  /** Says whether a writer that has waited this long may try the lock. It stays in line. */
  stand(locks: FileLocks, waitedMs: number): boolean {
    this.#isNext ||= this.#token.tryBeNext(locks);
    return this.#isNext || waitedMs >= PATIENCE_MS;
  }

  leave(locks: FileLocks): void {
    if (this.#isNext) this.#token.leaveLine(locks);
    this.#isNext = false;
  }

  /** Blocks the thread until it has the lock, or the time is up. */
  waitForLock(locks: FileLocks, descriptor: number, timeoutMs: number): boolean {
    if (!(timeoutMs > 0)) return locks.tryLock(descriptor, 'exclusive');
    const startMs = now();
    try {
      for (;;) {
        const waitedMs = now() - startMs;
        const mayTry = this.stand(locks, waitedMs) || waitedMs >= timeoutMs;
        if (mayTry && locks.tryLock(descriptor, 'exclusive')) return true;
        if (waitedMs >= timeoutMs) return false;
        const pauseMs = this.#isNext
          ? MIN_PAUSE_MS + waitedMs / 16
          : Math.random() + waitedMs / 256;
        sleep(Math.min(pauseMs, MAX_PAUSE_MS, timeoutMs - waitedMs));
      }
    } finally {
      this.leave(locks);
    }
  }
}
