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
