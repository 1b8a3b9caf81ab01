import type { Node } from '@treering/core';
import { HASH_OPTION_NAMES } from '@treering/htree';
import { linkAt, type StoredCollection, type StoreTransaction } from '@treering/store';
import type { Entry, Scan, TaskOptions } from '../../api/collection';
import type { HashMap, HashMapOptions, LocatedValue } from '../../api/hashed';
import { loadEntries } from '../../load/load';
import type { Scope } from '../../scopes/scope';
import type { KindRules } from '../declare';
import { Handle } from '../handle';
import { declareHashed, HashBinding, refuseRange } from './hash-binding';
import * as calls from '../map-calls';
import { type ByteSource, readValueStream, writeValueStream } from '../streams/streams';

const HASH_MAP: KindRules = {
  kind: 'hashMap',
  optionNames: ['key', 'value', 'compress', ...HASH_OPTION_NAMES],
};

export function openHashMap<K, V>(
  scope: Scope,
  name: string,
  options?: HashMapOptions<K, V>,
): HashMap<K, V> {
  const declaration = declareHashed(scope, HASH_MAP, name, options);
  return new HashMapHandle(scope, new HashBinding(scope, declaration));
}

class HashMapHandle<K, V> extends Handle<K, V> implements HashMap<K, V> {
  get(key: K): V | undefined {
    return calls.get(this.scope, this.binding, key);
  }

  has(key: K): boolean {
    return calls.has(this.scope, this.binding, key);
  }

  locate(key: K): LocatedValue<V> | undefined {
    const { binding } = this;
    return this.scope.read(binding, (collection: StoredCollection): LocatedValue<V> | undefined => {
      const bucket = binding.lookUp(collection, key);
      if (bucket === undefined) return undefined;
      const index = collection.tree.foundIndex;
      const external = bucket.isExternal(index);
      const { address } = external ? linkAt(collection.nodes.records, bucket, index) : bucket;
      const value = binding.valueAt(collection, bucket, index);
      return { value, offset: address?.offset, external };
    });
  }

  set(key: K, value: V | undefined): this {
    if (value === undefined) this.delete(key);
    else calls.set(this.scope, this.binding, key, value);
    return this;
  }

  delete(key: K): boolean {
    return calls.erase(this.scope, this.binding, key);
  }

  put(key: K, value: V | undefined): V | undefined {
    return value === undefined ? this.remove(key) : calls.put(this.scope, this.binding, key, value);
  }

  remove(key: K): V | undefined {
    return calls.remove(this.scope, this.binding, key);
  }

  putIfAbsent(key: K, value: V): V | undefined {
    // Removing a key only if it is absent changes nothing.
    if (value === undefined) return this.get(key);
    return calls.putIfAbsent(this.scope, this.binding, key, value);
  }

  replace(key: K, expected: V, next: V | undefined): boolean {
    const { scope, binding } = this;
    if (next !== undefined) return calls.replace(scope, binding, key, expected, next);
    return scope.write(
      binding,
      (collection: StoredCollection, transaction: StoreTransaction): boolean =>
        calls.holds(binding, collection, key, expected) &&
        binding.erase(collection, transaction, binding.encodeKey(collection, key)),
    );
  }

  entries(range?: undefined): Scan<Entry<K, V>> {
    refuseRange(range);
    const { binding } = this;
    return this.scan((collection: StoredCollection, leaf: Node, index: number): Entry<K, V> => [
      binding.keyAt(leaf, index),
      binding.valueAt(collection, leaf, index),
    ]);
  }

  keys(range?: undefined): Scan<K> {
    refuseRange(range);
    const { binding } = this;
    return this.scan((_: StoredCollection, leaf: Node, index: number): K =>
      binding.keyAt(leaf, index),
    );
  }

  values(range?: undefined): Scan<V> {
    refuseRange(range);
    return this.scan(this.binding.valueAt.bind(this.binding));
  }

  forEach(callback: (value: V, key: K, map: this) => void, thisArg?: unknown): void {
    this.visit((): Scan<Entry<K, V>> => this.entries(), callback, thisArg);
  }

  [Symbol.iterator](): Scan<Entry<K, V>> {
    return this.entries();
  }

  load(entries: Iterable<readonly [K, V]>, options?: TaskOptions): number;
  load(entries: AsyncIterable<readonly [K, V]>, options?: TaskOptions): Promise<number>;
  load(
    entries: Iterable<readonly [K, V]> | AsyncIterable<readonly [K, V]>,
    options?: TaskOptions,
  ): number | Promise<number> {
    return loadEntries(this.scope, this.binding, entries, options);
  }

  getStream(key: K): ReadableStream<Uint8Array> | undefined {
    return readValueStream(this.scope, this.binding, key);
  }

  setStream(key: K, source: ByteSource, options?: TaskOptions): Promise<number> {
    return writeValueStream(this.scope, this.binding, key, source, options);
  }
}
