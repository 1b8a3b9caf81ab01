// Small services of Node that both the files and the locks need.
import { randomFillSync } from 'node:crypto';
import Module from 'node:module';
import { clearTimeout, setTimeout } from 'node:timers';

export const IS_WINDOWS: boolean = process.platform === 'win32';
/** Whether Node's permission model is on. */
export const IS_RESTRICTED: boolean =
  (process as { permission?: unknown }).permission !== undefined;

/** A `require` that bundlers neither follow nor replace, as webpack does a plain `createRequire`. */
export function requireFrom(file: string): (id: string) => unknown {
  return Reflect.get(Module, 'createRequire')(file);
}

const NEVER_NOTIFIED = new Int32Array(new SharedArrayBuffer(4));

/** Test runners freeze `performance.now`, `hrtime` and `Date`, but not this. */
const { uptime } = process;
const IS_CLOCK_NATIVE: boolean = /^function uptime\(\) {\s*\[native code]/.test(String(uptime));
/** A clock that counts in tenths of a microsecond moves within so many readings. */
const MOST_READINGS = 16;

let waitedUntilMs: number = 0;

/** In milliseconds. A wait moves it on even if the clock stands still, so every deadline comes. */
export function now(): number {
  return Math.max(uptime() * 1000, waitedUntilMs);
}

export function noteWaitedUntil(endMs: number): void {
  waitedUntilMs = Math.max(waitedUntilMs, endMs);
}

let lastSteadyMs: number = 0;

/** As `now`, for decisions about safety: NaN if the clock has been replaced or stands still. */
export function steadyNow(): number {
  for (let readings = 0; IS_CLOCK_NATIVE && readings < MOST_READINGS; readings++) {
    const beforeMs = lastSteadyMs;
    if ((lastSteadyMs = uptime() * 1000) > beforeMs) return lastSteadyMs;
  }
  return NaN;
}

export function sleep(ms: number): void {
  if (!(ms > 0)) return;
  const endMs = now() + ms;
  Atomics.wait(NEVER_NOTIFIED, 0, 0, ms);
  noteWaitedUntil(endMs);
}

export function randomBytes(count: number): Uint8Array {
  return randomFillSync(new Uint8Array(count));
}

/** Sixteen hex digits, for a file name that never recurs. */
export function randomName(): string {
  return Buffer.from(randomBytes(8)).toString('hex');
}

/** For tidying up, where a failure harms nothing and must not hide another error. */
export function attempt(action: () => void): boolean {
  try {
    action();
    return true;
  } catch {
    return false;
  }
}

export const RETRY_MS = 1000;

/** For what must come about even if the program makes no further call. It keeps no process alive. */
export class Retry {
  readonly #action: () => void;
  #timer: NodeJS.Timeout | undefined;

  constructor(action: () => void) {
    this.#action = action;
  }

  schedule(): void {
    this.#timer ??= setTimeout((): void => {
      this.#timer = undefined;
      this.#action();
    }, RETRY_MS).unref();
  }

  cancel(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}

/** `isLast` says that the program has no exit handler still to come. */
type ExitAction = (isLast: boolean) => void;

const exitActions: Set<ExitAction> = new Set();

function runExitActions(): void {
  // Libraries that want the last word replace `emit`.
  const isLast =
    process.listeners('exit').at(-1) === runExitActions && !Object.hasOwn(process, 'emit');
  for (const action of exitActions) attempt(() => action(isLast));
}

/** Runs `action` if this thread exits normally first. Returns a function that cancels it. */
export function atExit(action: ExitAction): () => void {
  if (exitActions.size === 0) process.on('exit', runExitActions);
  exitActions.add(action);
  return (): void => {
    if (exitActions.delete(action) && exitActions.size === 0) process.off('exit', runExitActions);
  };
}
