import { invalid, isBytes, renderValue } from '@treering/core';
import type { StoreTransaction } from '@treering/store';

/**
 * Edits once for each item, and returns how many of the edits said that they changed something. If
 * one throws, all are undone, even where the caller goes on to commit.
 */
export function editAll<T>(
  transaction: StoreTransaction,
  items: Iterable<T>,
  edit: (item: T) => boolean,
): number {
  let changes = 0;
  transaction.beginSavepoint();
  try {
    for (const item of items) {
      transaction.relieveMemory();
      if (edit(item)) changes++;
    }
  } catch (error) {
    transaction.rollbackSavepoint();
    throw error;
  }
  transaction.releaseSavepoint();
  return changes;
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
