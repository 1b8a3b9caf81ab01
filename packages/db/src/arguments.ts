// Checks on what callers pass, for those that types do not stop.

import { encodeUtf8, invalid, renderValue, tooLarge } from '@treering/core';

const MAX_NAME_BYTES = 255;

/** `what` is the thing named, such as "a collection". */
export function requireName(name: unknown, what: string): asserts name is string {
  if (typeof name !== 'string' || name === '') {
    throw invalid(`the name of ${what} must be a non-empty string, not ${renderValue(name)}`);
  }
  const { length } = encodeUtf8(name);
  if (length > MAX_NAME_BYTES) throw tooLarge(`the name of ${what}`, length, MAX_NAME_BYTES);
}

export {
  isPromiseLike,
  optionalBoolean,
  optionalChoice,
  optionalCount,
  requireFunction,
  requireKnownOptions,
} from '@treering/core';
