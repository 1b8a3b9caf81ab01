import { TreeringError } from '@treering/core';

/** The system's name for a failure, such as `ENOENT`. */
export function systemCode(error: unknown): string {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : '';
}

const ADVICE: Readonly<Record<string, string>> = {
  ENOSPC: 'the disk is full; free some space',
  EDQUOT: 'the disk quota is used up; free some space',
  EFBIG: 'the file has reached a size limit of the process or the file system',
  EMFILE: 'the process has too many open files',
};

/** `action` completes "cannot ...", as in "write app.db". */
export function ioError(action: string, cause: unknown): TreeringError {
  const detail = (cause as { message?: unknown } | null | undefined)?.message ?? cause;
  const advice = ADVICE[systemCode(cause)];
  const reason = advice === undefined ? String(detail) : `${advice} (${String(detail)})`;
  return new TreeringError('IO', `cannot ${action}: ${reason}`, { cause });
}

export function closedError(name: string): TreeringError {
  return new TreeringError('CLOSED', `${name} is closed`);
}

/** Node would take a negative or fractional offset to mean "wherever the file position is". */
export function checkOffset(name: string, offset: number): void {
  if (!Number.isSafeInteger(offset) || offset < 0) {
    throw ioError(`use ${name}`, new RangeError(`${offset} is not an offset`));
  }
}
