/** Why a call failed. Programs branch on the code; the message is for people. */
export type ErrorCode =
  | 'CORRUPT'
  | 'NOT_A_DATABASE'
  | 'UNSUPPORTED_VERSION'
  | 'WRONG_KEY'
  | 'LOCKED'
  | 'READ_ONLY'
  | 'CLOSED'
  | 'EXPIRED'
  | 'NOT_FOUND'
  | 'MISMATCH'
  | 'CONSTRAINT'
  | 'INVALID'
  | 'TOO_LARGE'
  | 'IO';

const BRAND = Symbol.for('treering.error');

/** The one error class that Treering throws. */
export class TreeringError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }

  static {
    Object.defineProperties(this.prototype, {
      name: { value: 'TreeringError', writable: true, configurable: true },
      [BRAND]: { value: true },
    });
    // A program that both imports and requires the package holds two copies of this class.
    Object.defineProperty(this, Symbol.hasInstance, {
      value(this: unknown, value: unknown): boolean {
        if (this !== TreeringError) return Function.prototype[Symbol.hasInstance].call(this, value);
        return typeof value === 'object' && value !== null && BRAND in value;
      },
    });
  }
}

export function hasCode(error: unknown, code: ErrorCode): error is TreeringError {
  return error instanceof TreeringError && error.code === code;
}

export function corrupt(message: string): TreeringError {
  return new TreeringError('CORRUPT', message);
}

export function invalid(message: string): TreeringError {
  return new TreeringError('INVALID', message);
}

export function tooLarge(what: string, bytes: number, limitBytes: number): TreeringError {
  return new TreeringError('TOO_LARGE', `${what} takes ${bytes} bytes; the limit is ${limitBytes}`);
}

/** Up to this size it is cheap to encode all of something, and then to refuse it by its exact size. */
const CHEAP_BYTES = 1024 * 1024;

/** Refuses what is known to be too large before it is copied. */
export function requireRoom(leastBytes: number, limitBytes: number): void {
  if (leastBytes <= limitBytes || leastBytes <= CHEAP_BYTES) return;
  const sizes = `at least ${leastBytes} bytes; the limit is ${limitBytes}`;
  throw new TreeringError('TOO_LARGE', `a key or value takes ${sizes}`);
}

/** For a lookup: what is too large to be stored is absent. */
export function absentIfTooLarge(error: unknown): undefined {
  if (hasCode(error, 'TOO_LARGE')) return undefined;
  throw error;
}
