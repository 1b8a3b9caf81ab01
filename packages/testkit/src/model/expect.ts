// Assertions that need no test runner, so that the soak can use them.

import { inspect } from 'node:util';
import { type ErrorCode, hasCode } from '@treering/core';

/** Deep equality that ignores prototypes, which differ between jest's realm and Node's. */
export function isSame(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return false;
  if (Array.isArray(a) || Array.isArray(b)) {
    if (!Array.isArray(a) || !Array.isArray(b) || a.length !== b.length) return false;
    for (let at = 0; at < a.length; at++) if (!isSame(a[at], b[at])) return false;
    return true;
  }
  if (isBytes(a) || isBytes(b)) return isBytes(a) && isBytes(b) && Buffer.compare(a, b) === 0;
  return isSame(Object.entries(a), Object.entries(b));
}

export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value);
}

export function show(value: unknown): string {
  return inspect(value, { depth: 4, maxArrayLength: 12, maxStringLength: 40, breakLength: 100 });
}

/** `about` is shown only on failure. */
export function expectSame(actual: unknown, expected: unknown, ...about: unknown[]): void {
  if (isSame(actual, expected)) return;
  let where = '';
  if (Array.isArray(actual) && Array.isArray(expected)) {
    let at = 0;
    while (isSame(actual[at], expected[at]) && at < expected.length) at++;
    where = ` from item ${at} on, of ${actual.length} where the model has ${expected.length}`;
    [actual, expected] = [actual.slice(at, at + 3), expected.slice(at, at + 3)];
  }
  throw new Error(
    `${about.map(show).join(' ')} differs${where}\n` +
      `database: ${show(actual)}\nmodel: ${show(expected)}`,
  );
}

/** Any other error passes through, since it may be an injected one. */
export function expectRefusal(code: ErrorCode, call: () => unknown): void {
  try {
    call();
  } catch (error) {
    if (hasCode(error, code)) return;
    throw error;
  }
  throw new Error(`expected ${code} from ${String(call)}`);
}
