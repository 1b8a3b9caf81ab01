import { sleep } from '../devices/system';
import type { FileLocks } from './file-locks';
import type { TokenFile } from './token-file';

/** How long to defer to the writer who is next in line, which may have been suspended. */
const PATIENCE_MS = 20;
const MIN_PAUSE_MS = 0.05;
const MAX_PAUSE_MS = 4;

/**
 * Polls for the lock on the data file, since the system's own wait has no timeout. With polling
 * alone, a busy writer would retake the lock before anyone woke. So a writer first becomes next
 * in line, which the one who has just finished cannot do while another is waiting. The line is
 * only a courtesy: exclusion rests on the data file's lock alone.
 */
export function waitForWriterLock(
  locks: FileLocks,
  descriptor: number,
  line: TokenFile,
  timeoutMs: number,
): boolean {
  if (!(timeoutMs > 0)) return locks.tryLock(descriptor, 'exclusive');
  const startMs = performance.now();
  let isNext = false;
  try {
    for (;;) {
      const waitedMs = performance.now() - startMs;
      isNext ||= line.tryBeNext(locks);
      const mayTry = isNext || waitedMs >= Math.min(PATIENCE_MS, timeoutMs);
      if (mayTry && locks.tryLock(descriptor, 'exclusive')) return true;
      if (waitedMs >= timeoutMs) return false;
      const pauseMs = isNext ? MIN_PAUSE_MS + waitedMs / 16 : Math.random() + waitedMs / 256;
      sleep(Math.min(pauseMs, MAX_PAUSE_MS, timeoutMs - waitedMs));
    }
  } finally {
    if (isNext) line.leaveLine(locks);
  }
}
