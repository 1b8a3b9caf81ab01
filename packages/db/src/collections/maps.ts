// Trees and hash maps. They differ in what else they can do, and in what storing `undefined` means.
import {
  ByteWriter,
  equalBytes,
  invalid,
  isPromiseLike,
  type Node,
  type Range,
  requireFunction,
} from '@treering/core';
import type { StoredCollection } from '@treering/store';
import type { TaskOptions } from '@treering/upkeep';
import { requireList } from '../api/arguments';
import type { Entry, Scan } from '../api/collection';
import type { ExpiryOptions, CollectionIndex } from '../api/indexes';
import type { HashMap, LocatedValue, TreeMap } from '../api/maps';
import type { Mutations } from '../mutations/mutations';
import type { Scope } from '../session/scope';
import type { Binding } from './binding';
import { dropIndex } from './declare-attached';
import { deadlineFor, deadlineOf, expiresAt, touch } from './expiry';
import { KeyedHandle, SortedHandle } from './handle';
import { openIndex } from './index-handle';
import type { ByteSource } from './inflow';
import { entryReader } from './leaf-text';
import { readValueStream, writeValueStream } from './streams';

export class TreeHandle<K, V, I>
  extends SortedHandle<K, V, Entry<K, V>>
  implements TreeMap<K, V, I>
{
  get(key: K): V | undefined {
    return get(this.scope, this.binding, key);
  }

  set(key: K, value: V, options?: ExpiryOptions): this {
    set(this.scope, this.binding, key, value, options);
    return this;
  }

  put(key: K, value: V, options?: ExpiryOptions): V | undefined {
    return change(this.scope, this.binding, key, (): Outcome<V> => ({ value, options }));
  }

  remove(key: K): V | undefined {
    return change(this.scope, this.binding, key, (): Outcome<V> => 'delete');
  }

  putIfAbsent(key: K, value: V, options?: ExpiryOptions): V | undefined {
    return change(this.scope, this.binding, key, (old) =>
      old === undefined ? { value, options } : 'keep',
    );
  }

  replace(key: K, expected: V, next: V): boolean {
    return replace(this.scope, this.binding, key, expected, { value: next });
  }

  entries(range?: Range<K>): Scan<Entry<K, V>> {
    const keyRange = this.keyRange(range);
    return this.scan(entryReader(this.binding, keyRange), keyRange);
  }

  values(range?: Range<K>): Scan<V> {
    return this.scan(this.binding.valueAt.bind(this.binding), this.keyRange(range));
  }

  [Symbol.iterator](): Scan<Entry<K, V>> {
    return this.entries();
  }

  getMany(keys: Iterable<K>): (V | undefined)[] {
    return getMany(this.scope, this.binding, keys);
  }

  update<R extends V | undefined>(
    key: K,
    next: (value: V | undefined) => R,
    options?: ExpiryOptions,
  ): R {
    return update(this.scope, this.binding, key, next, options);
  }

  index<N extends keyof I & string>(name: N): CollectionIndex<I[N], K, V> {
    return openIndex(this.scope, this.binding, name) as CollectionIndex<I[N], K, V>;
  }

  dropIndex(name: string): boolean {
    return dropIndex(this.scope, this.binding, name);
  }

  expiresAt(key: K): Date | undefined {
    return expiresAt(this.scope, this.binding, key);
  }

  touch(key: K, options?: ExpiryOptions): boolean {
    return touch(this.scope, this.binding, key, options);
  }

  getStream(key: K): ReadableStream<Uint8Array> | undefined {
    return readValueStream(this.scope, this.binding, key);
  }

  setStream(key: K, source: ByteSource, options?: TaskOptions): Promise<number> {
    return writeValueStream(this.scope, this.binding, key, source, options);
  }

  protected entryAt(collection: StoredCollection, leaf: Node, index: number): Entry<K, V> {
    return this.binding.entryAt(collection, leaf, index);
  }
}

export class HashMapHandle<K, V, I>
  extends KeyedHandle<K, V, Entry<K, V>>
  implements HashMap<K, V, I>
{
  get(key: K): V | undefined {
    return get(this.scope, this.binding, key);
  }

  locate(key: K): LocatedValue<V> | undefined {
    const { binding } = this;
    return this.scope.read(binding, (map: StoredCollection): LocatedValue<V> | undefined => {
      const bucket = binding.lookUp(map, key);
      if (bucket === undefined) return undefined;
      const large = map.largeValueAt(bucket, map.foundIndex);
      const offset = (large ?? bucket.address)?.offset;
      return {
        value: binding.valueAt(map, bucket, map.foundIndex),
        offset,
        external: large !== undefined,
      };
    });
  }

  set(key: K, value: V | undefined, options?: ExpiryOptions): this {
    if (value === undefined) this.delete(key);
    else set(this.scope, this.binding, key, value, options);
    return this;
  }

  put(key: K, value: V | undefined, options?: ExpiryOptions): V | undefined {
    return change(this.scope, this.binding, key, (): Outcome<V> =>
      value === undefined ? 'delete' : { value, options },
    );
  }

  remove(key: K): V | undefined {
    return this.put(key, undefined);
  }

  putIfAbsent(key: K, value: V, options?: ExpiryOptions): V | undefined {
    // Removing a key only if it is absent changes nothing.
    if (value === undefined) return this.get(key);
    return change(this.scope, this.binding, key, (old) =>
      old === undefined ? { value, options } : 'keep',
    );
  }

  replace(key: K, expected: V, next: V | undefined): boolean {
    return replace(
      this.scope,
      this.binding,
      key,
      expected,
      next === undefined ? 'delete' : { value: next },
    );
  }

  entries(range?: undefined): Scan<Entry<K, V>> {
    return this.scan(this.binding.entryAt.bind(this.binding), this.keyRange(range));
  }

  values(range?: undefined): Scan<V> {
    return this.scan(this.binding.valueAt.bind(this.binding), this.keyRange(range));
  }

  [Symbol.iterator](): Scan<Entry<K, V>> {
    return this.entries();
  }

  getMany(keys: Iterable<K>): (V | undefined)[] {
    return getMany(this.scope, this.binding, keys);
  }

  update<R extends V | undefined>(
    key: K,
    next: (value: V | undefined) => R,
    options?: ExpiryOptions,
  ): R {
    return update(this.scope, this.binding, key, next, options);
  }

  index<N extends keyof I & string>(name: N): CollectionIndex<I[N], K, V> {
    return openIndex(this.scope, this.binding, name) as CollectionIndex<I[N], K, V>;
  }

  dropIndex(name: string): boolean {
    return dropIndex(this.scope, this.binding, name);
  }

  expiresAt(key: K): Date | undefined {
    return expiresAt(this.scope, this.binding, key);
  }

  touch(key: K, options?: ExpiryOptions): boolean {
    return touch(this.scope, this.binding, key, options);
  }

  getStream(key: K): ReadableStream<Uint8Array> | undefined {
    return readValueStream(this.scope, this.binding, key);
  }

  setStream(key: K, source: ByteSource, options?: TaskOptions): Promise<number> {
    return writeValueStream(this.scope, this.binding, key, source, options);
  }
}

type Outcome<V> = { readonly value: V; readonly options?: ExpiryOptions } | 'delete' | 'keep';

function get<K, V>(scope: Scope, binding: Binding<K, V>, key: K): V | undefined {
  return scope.read(binding, (map: StoredCollection) => valueOf(binding, map, key));
}

function set<K, V>(
  scope: Scope,
  binding: Binding<K, V>,
  key: K,
  value: V,
  options: ExpiryOptions | undefined,
): void {
  scope.write(binding, (map: StoredCollection, mutations: Mutations): boolean =>
    mutations.set(
      map,
      binding.encodeKey(map, key),
      binding.encodeValue(map, value),
      options && deadlineFor(binding, map, options),
    ),
  );
}

function getMany<K, V>(scope: Scope, binding: Binding<K, V>, keys: Iterable<K>): (V | undefined)[] {
  requireList(keys, 'getMany()');
  // The read may run twice, and the caller's iterator must not run inside it.
  const list = [...keys];
  return scope.read(binding, (map: StoredCollection) =>
    list.map((key: K) => valueOf(binding, map, key)),
  );
}

function update<K, V, R extends V | undefined>(
  scope: Scope,
  binding: Binding<K, V>,
  key: K,
  next: (value: V | undefined) => R,
  options: ExpiryOptions | undefined,
): R {
  requireFunction(next, 'update()');
  return scope.write(binding, (map: StoredCollection, mutations: Mutations): R => {
    const givenMs = options && deadlineFor(binding, map, options);
    const old = valueOf(binding, map, key);
    // It is held to reading, as a codec is, so the old value is still the value afterwards.
    const value = scope.store.userCode.run(() => next(old));
    if (isPromiseLike(value)) {
      value.then(undefined, (): void => {});
      throw invalid('update() takes a synchronous function; to await, use db.writeAsync()');
    }
    const encoded = binding.encodeKey(map, key);
    if (value === undefined) mutations.delete(map, encoded);
    else {
      const deadlineMs = givenMs ?? (old === undefined ? undefined : deadlineOf(map, encoded));
      mutations.set(map, encoded, binding.encodeValue(map, value as V), deadlineMs);
    }
    return value;
  });
}

/** Returns the value that the key had. */
function change<K, V>(
  scope: Scope,
  binding: Binding<K, V>,
  key: K,
  decide: (old: V | undefined) => Outcome<V>,
): V | undefined {
  return scope.write(binding, (map: StoredCollection, mutations: Mutations): V | undefined => {
    const old = valueOf(binding, map, key);
    apply(binding, map, mutations, key, decide(old));
    return old;
  });
}

function replace<K, V>(
  scope: Scope,
  binding: Binding<K, V>,
  key: K,
  expected: V,
  next: Outcome<V>,
): boolean {
  return scope.write(binding, (map: StoredCollection, mutations: Mutations): boolean => {
    // A value that is only compared must not add its shapes to the collection.
    const wanted = binding.appendValue(expected, new ByteWriter(), { shapes: map.shapes }).view();
    const leaf = map.find(binding.encodeKey(map, key));
    if (!leaf || !equalBytes(binding.valueBytesAt(map, leaf, map.foundIndex), wanted)) return false;
    apply(binding, map, mutations, key, next);
    return true;
  });
}

function apply<K, V>(
  binding: Binding<K, V>,
  map: StoredCollection,
  mutations: Mutations,
  key: K,
  outcome: Outcome<V>,
): void {
  if (outcome === 'delete') mutations.delete(map, binding.encodeKey(map, key));
  else if (outcome !== 'keep') {
    const { value, options } = outcome;
    mutations.set(
      map,
      ...binding.encodeEntry(map, key, value),
      options && deadlineFor(binding, map, options),
    );
  }
}

function valueOf<K, V>(binding: Binding<K, V>, map: StoredCollection, key: K): V | undefined {
  const leaf = binding.lookUp(map, key);
  return leaf && binding.valueAt(map, leaf, map.foundIndex);
}
