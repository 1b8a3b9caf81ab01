// The calls that a tree and a hash map share. The binding knows which of the two it is.

import { ByteWriter, equalBytes } from '@treering/core';
import type { StoredCollection, StoreTransaction } from '@treering/store';
import type { Scope } from '../scopes/scope';
import type { Binding } from './binding';

export function get<K, V>(scope: Scope, binding: Binding<K, V>, key: K): V | undefined {
  return scope.read(binding, (collection: StoredCollection) => valueOf(binding, collection, key));
}

export function has<K, V>(scope: Scope, binding: Binding<K, V>, key: K): boolean {
  return scope.read(
    binding,
    (collection: StoredCollection): boolean => binding.lookUp(collection, key) !== undefined,
  );
}

export function set<K, V>(scope: Scope, binding: Binding<K, V>, key: K, value: V): void {
  scope.write(binding, (collection: StoredCollection, transaction: StoreTransaction): void =>
    store(binding, collection, transaction, key, value),
  );
}

export function erase<K, V>(scope: Scope, binding: Binding<K, V>, key: K): boolean {
  return scope.write(binding, (collection: StoredCollection, transaction: StoreTransaction) =>
    binding.erase(collection, transaction, binding.encodeKey(collection, key)),
  );
}

export function put<K, V>(scope: Scope, binding: Binding<K, V>, key: K, value: V): V | undefined {
  return scope.write(binding, (collection: StoredCollection, transaction: StoreTransaction) => {
    const previous = valueOf(binding, collection, key);
    store(binding, collection, transaction, key, value);
    return previous;
  });
}

export function remove<K, V>(scope: Scope, binding: Binding<K, V>, key: K): V | undefined {
  return scope.write(binding, (collection: StoredCollection, transaction: StoreTransaction) => {
    const previous = valueOf(binding, collection, key);
    binding.erase(collection, transaction, binding.encodeKey(collection, key));
    return previous;
  });
}

export function putIfAbsent<K, V>(
  scope: Scope,
  binding: Binding<K, V>,
  key: K,
  value: V,
): V | undefined {
  return scope.write(binding, (collection: StoredCollection, transaction: StoreTransaction) => {
    const present = valueOf(binding, collection, key);
    if (present === undefined) store(binding, collection, transaction, key, value);
    return present;
  });
}

export function replace<K, V>(
  scope: Scope,
  binding: Binding<K, V>,
  key: K,
  expected: V,
  next: V,
): boolean {
  return scope.write(binding, (collection: StoredCollection, transaction: StoreTransaction) => {
    if (!holds(binding, collection, key, expected)) return false;
    store(binding, collection, transaction, key, next);
    return true;
  });
}

/** Whether the key's value has the same bytes as `expected`. */
export function holds<K, V>(
  binding: Binding<K, V>,
  collection: StoredCollection,
  key: K,
  expected: V,
): boolean {
  // A value that is only compared must not add its shapes to the collection.
  const wanted = binding.appendValue(expected, new ByteWriter(), { shapes: collection.shapes });
  const leaf = binding.find(collection, binding.encodeKey(collection, key));
  if (leaf === undefined) return false;
  return equalBytes(
    binding.valueBytesAt(collection, leaf, collection.tree.foundIndex),
    wanted.view(),
  );
}

function valueOf<K, V>(
  binding: Binding<K, V>,
  collection: StoredCollection,
  key: K,
): V | undefined {
  const leaf = binding.lookUp(collection, key);
  return leaf && binding.valueAt(collection, leaf, collection.tree.foundIndex);
}

function store<K, V>(
  binding: Binding<K, V>,
  collection: StoredCollection,
  transaction: StoreTransaction,
  key: K,
  value: V,
): void {
  const encodedKey = binding.encodeKey(collection, key);
  binding.store(collection, transaction, encodedKey, binding.encodeValue(collection, value));
}
