// Checks on the names and lists that callers pass. Those on plainer arguments are in core.

import { encodeUtf8, invalid, isBytes, renderValue, tooLarge } from '@treering/core';

const MAX_NAME_BYTES = 255;

/** `what` is the thing named, such as "a collection". */
export function requireName(name: unknown, what: string): asserts name is string {
  if (typeof name !== 'string' || name === '') {
    throw invalid(`the name of ${what} must be a non-empty string, not ${renderValue(name)}`);
  }
  const { length } = encodeUtf8(name);
  if (length > MAX_NAME_BYTES) throw tooLarge(`the name of ${what}`, length, MAX_NAME_BYTES);
}

/** A string or bytes would be taken apart, where most likely one item was meant. */
export function requireList(
  list: unknown,
  call: string,
  wanted: string = 'an array or another list',
): void {
  const isList =
    typeof list === 'object' && list !== null && Symbol.iterator in list && !isBytes(list);
  if (!isList) throw invalid(`${call} takes ${wanted}, not ${renderValue(list)}`);
}

/** What is iterable both ways counts as synchronous, as it does in the overloads' types. */
export function isAsyncIterable<T>(source: unknown): source is AsyncIterable<T> {
  const object: object = Object(source);
  return Symbol.asyncIterator in object && !(Symbol.iterator in object);
}
