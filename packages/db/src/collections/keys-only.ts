import { type ByteSpan, NO_BYTES, spanOf } from '@treering/core';
import type { StoredCollection, StoreTransaction } from '@treering/store';
import { isAsyncIterable, requireList } from '../arguments';
import type { Binding } from './binding';

/** What a leaf keeps beside a set's key or a table's pair. */
export const NO_VALUE: ByteSpan = spanOf(NO_BYTES);

/** Says whether the key is new. One that is there already is left alone, so nothing is committed. */
export function addKey<K, V>(
  binding: Binding<K, V>,
  collection: StoredCollection,
  transaction: StoreTransaction,
  key: ByteSpan,
): boolean {
  return !binding.find(collection, key) && binding.store(collection, transaction, key, NO_VALUE);
}

/** A set's keys as the entries that a load takes. */
export function asEntries<K>(
  keys: Iterable<K> | AsyncIterable<K>,
): Iterable<[K, true]> | AsyncIterable<[K, true]> {
  if (isAsyncIterable<K>(keys)) return asyncEntries(keys);
  requireList(keys, 'load()');
  return syncEntries(keys);
}

function* syncEntries<K>(keys: Iterable<K>): Generator<[K, true]> {
  for (const key of keys) yield [key, true];
}

async function* asyncEntries<K>(keys: AsyncIterable<K>): AsyncGenerator<[K, true]> {
  for await (const key of keys) yield [key, true];
}
