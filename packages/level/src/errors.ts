import { type ErrorCode, TreeringError } from '@treering/db';

const LEVEL_CODES: Partial<Record<ErrorCode, string>> = {
  LOCKED: 'LEVEL_LOCKED',
  CORRUPT: 'LEVEL_CORRUPTION',
  NOT_A_DATABASE: 'LEVEL_CORRUPTION',
  IO: 'LEVEL_IO_ERROR',
  CLOSED: 'LEVEL_DATABASE_NOT_OPEN',
  UNSUPPORTED_VERSION: 'LEVEL_NOT_SUPPORTED',
};

export function levelError(code: string, message: string, cause?: unknown): Error {
  return Object.assign(new Error(message, cause === undefined ? undefined : { cause }), { code });
}

/** An error under the code that Level programs look for, where there is one. */
export function translate(error: unknown, code?: string): unknown {
  if (!(error instanceof TreeringError)) return error;
  code ??= LEVEL_CODES[error.code];
  return code === undefined ? error : levelError(code, error.message, error);
}
