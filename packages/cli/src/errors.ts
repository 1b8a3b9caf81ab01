import { TreeringError } from '@treering/db';

export const EXIT = {
  done: 0,
  /** The command ran, and its answer is no: a missing key, a failed check, lost entries. */
  no: 1,
  badInput: 2,
  failed: 3,
  interrupted: 130,
} as const;

/** Whoever read the output has left, as `head` does. */
export class ClosedPipe extends Error {}

export class Interrupted extends Error {}

export function invalid(message: string): TreeringError {
  return new TreeringError('INVALID', message);
}

export function tooLarge(message: string): TreeringError {
  return new TreeringError('TOO_LARGE', message);
}

export function isBadInput(error: unknown): error is TreeringError {
  return (
    error instanceof TreeringError &&
    ['INVALID', 'TOO_LARGE', 'MISMATCH', 'CONSTRAINT'].includes(error.code)
  );
}

export function hasCode(error: unknown, code: string): boolean {
  return (error as { code?: unknown } | undefined)?.code === code;
}

/** The text would be longer than any string can be. */
export function isStringTooLong(error: unknown): boolean {
  return hasCode(error, 'ERR_STRING_TOO_LONG') || messageOf(error) === 'Invalid string length';
}

export function messageOf(error: unknown): string {
  return String((error as { message?: unknown } | undefined)?.message ?? error);
}

/** `action` completes "cannot ...". */
export function ioError(action: string, cause: unknown): TreeringError {
  // Node's messages have the form "ENOENT: no such file or directory, open 'name'".
  const reason = /^E[A-Z]+: ([^,]+)/.exec(messageOf(cause))?.[1] ?? messageOf(cause);
  return new TreeringError('IO', `cannot ${action}: ${reason}`, { cause });
}

/** Says where bad input was found. Other errors pass unchanged. */
export function atLine(file: string, line: number, error: unknown): unknown {
  if (!isBadInput(error)) return error;
  return new TreeringError(error.code, `${file}, line ${line}: ${error.message}`, { cause: error });
}
