import { now, sleep } from '../devices/system';
import type { FileLocks } from './file-locks';
import type { TokenFile } from './token-file';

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
