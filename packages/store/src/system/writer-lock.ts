import type { FileLocks } from './file-locks';
import type { FolderScanner } from './folder-scanner';
import type { Marker } from './marker';
import { attempt, now, Retry, sleep } from './process';
import type { TokenFile } from './token-file';

/** How long to defer to the writer who is next in line, which may have been suspended. */
const PATIENCE_MS = 20;
const MIN_PAUSE_MS = 0.05;
const MAX_PAUSE_MS = 4;
const MAX_COLLISIONS = 100;

export interface WriterLockContext {
  /** Of the data file. */
  readonly descriptor: number;
  readonly token: TokenFile;
  readonly scanner: FolderScanner;
  locks(): FileLocks | undefined;
  ownMarker(): Marker | undefined;
}

/**
 * The right to write: the lock on the data file, if there are locks, and always a claim in the folder.
 *
 * Writers poll, since the system's own wait has no timeout. With polling alone, a busy writer would
 * retake the lock before anyone woke. So a writer first becomes next in line, which the one who has
 * just finished cannot do while another is waiting. The line is only a courtesy.
 */
export class WriterLock {
  isHeld: boolean = false;
  /** Whether the last refusal was for a claim whose owner could not be asked. */
  isInDoubt: boolean = false;
  readonly #context: WriterLockContext;
  readonly #retry: Retry = new Retry((): void => this.#withdraw());
  #isNext: boolean = false;
  #mustUnlock: boolean = false;

  constructor(context: WriterLockContext) {
    this.#context = context;
  }

  /** Blocks the thread until it has the lock, or the time is up. */
  take(timeoutMs: number): boolean {
    if (!(timeoutMs > 0)) return this.#tryTake(true);
    const startMs = now();
    try {
      for (;;) {
        const waitedMs = now() - startMs;
        if (waitedMs >= timeoutMs) return this.#tryTake(true);
        if (this.standInLine(waitedMs) && this.#tryTake(false)) return true;
        const pauseMs = this.#isNext
          ? MIN_PAUSE_MS + waitedMs / 16
          : Math.random() + waitedMs / 256;
        sleep(Math.min(pauseMs, MAX_PAUSE_MS, timeoutMs - waitedMs));
      }
    } finally {
      this.leaveLine();
    }
  }

  release(): void {
    this.isHeld = false;
    this.#withdraw();
  }

  /** Closing the data file ends its lock, and the descriptor's number then passes to another file. */
  close(): void {
    this.#mustUnlock = false;
    this.#retry.cancel();
  }

  /** Says whether a writer that has waited this long may try the lock. It stays in line. */
  standInLine(waitedMs: number): boolean {
    const { token, scanner, ownMarker } = this.#context;
    const locks = this.#context.locks();
    this.#isNext ||= !scanner.claimant('nextTurn', true) && (!locks || token.tryBeNext(locks));
    if (this.#isNext && !this.isHeld && scanner.hasRivals) ownMarker()?.claim('nextTurn');
    return this.#isNext || waitedMs >= PATIENCE_MS;
  }

  leaveLine(): void {
    if (!this.#isNext) return;
    this.#isNext = false;
    const locks = this.#context.locks();
    if (locks !== undefined) this.#context.token.leaveLine(locks);
    this.#withdraw();
  }

  /** A claim or a lock that stays keeps rivals out, and no later turn need come to take it back. */
  #withdraw(): void {
    if (this.isHeld) return;
    const claimNothing = (): void => this.#context.ownMarker()?.claim('nothing');
    if (!attempt(claimNothing) && !attempt(claimNothing)) this.#retry.schedule();
    this.#unlock();
  }

  #unlock(): void {
    const { descriptor, locks } = this.#context;
    this.#mustUnlock &&= !attempt(() => locks()?.unlock(descriptor));
    if (this.#mustUnlock) this.#retry.schedule();
  }

  #tryTake(isLastTry: boolean): boolean {
    const { descriptor, locks } = this.#context;
    this.isInDoubt = false;
    if (locks()?.tryLock(descriptor, 'exclusive') === false) return false;
    this.#mustUnlock = true;
    try {
      return (this.isHeld = this.#tryClaim(!isLastTry));
    } catch (error) {
      this.#withdraw();
      throw error;
    } finally {
      // One that is next in line keeps that claim.
      if (!this.isHeld) this.#unlock();
    }
  }

  /**
   * It claims first and looks second, so of two rivals at least one sees the other. Both may, and
   * then both start again. The look beforehand is what lets one of them give way for good.
   */
  #tryClaim(mayTrust: boolean): boolean {
    const { scanner, locks } = this.#context;
    const marker = this.#context.ownMarker();
    for (let collisions = 0; collisions < MAX_COLLISIONS; collisions++) {
      const holder = scanner.claimant('turn', mayTrust);
      this.isInDoubt = holder === 'unknown';
      if (holder !== undefined) return false;
      marker?.claim('turn');
      if (locks() === undefined && marker?.exists() === false)
        throw new Error('its folder of pins was removed while it was open; open it again');
      scanner.updateRivals();
      if (scanner.claimant('turn', mayTrust) === undefined) return true;
      marker?.claim('nothing');
      sleep(Math.random());
    }
    return false;
  }
}
