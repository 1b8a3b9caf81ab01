// Trees and hash maps. They differ in what else they can do, and in what storing `undefined` means.
import { ByteWriter, equalBytes, type Node, type Range } from '@treering/core';
import type { StoredCollection } from '@treering/store';
import type { TaskOptions } from '@treering/upkeep';
import type { Entry, Scan } from '../api/collection';
import type { HashMap, LocatedValue, TreeMap } from '../api/maps';
import type { Mutations } from '../mutations/mutations';
import type { Scope } from '../session/scope';
import type { Binding } from './binding';
import { KeyedHandle, SortedHandle } from './handle';
import type { ByteSource } from './inflow';
import { entryReader } from './leaf-text';
import { readValueStream, writeValueStream } from './streams';

export class TreeHandle<K, V> extends SortedHandle<K, V, Entry<K, V>> implements TreeMap<K, V> {
  get(key: K): V | undefined {
    return get(this.scope, this.binding, key);
  }

  set(key: K, value: V): this {
    set(this.scope, this.binding, key, value);
    return this;
  }

  put(key: K, value: V): V | undefined {
    return change(this.scope, this.binding, key, (): Outcome<V> => ({ value }));
  }

  remove(key: K): V | undefined {
    return change(this.scope, this.binding, key, (): Outcome<V> => 'delete');
  }

  putIfAbsent(key: K, value: V): V | undefined {
    return change(this.scope, this.binding, key, (old) => (old === undefined ? { value } : 'keep'));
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

export class HashMapHandle<K, V> extends KeyedHandle<K, V, Entry<K, V>> implements HashMap<K, V> {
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

  set(key: K, value: V | undefined): this {
    if (value === undefined) this.delete(key);
    else set(this.scope, this.binding, key, value);
    return this;
  }

  put(key: K, value: V | undefined): V | undefined {
    return change(this.scope, this.binding, key, (): Outcome<V> =>
      value === undefined ? 'delete' : { value },
    );
  }

  remove(key: K): V | undefined {
    return this.put(key, undefined);
  }

  putIfAbsent(key: K, value: V): V | undefined {
    // Removing a key only if it is absent changes nothing.
    if (value === undefined) return this.get(key);
    return change(this.scope, this.binding, key, (old) => (old === undefined ? { value } : 'keep'));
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

  getStream(key: K): ReadableStream<Uint8Array> | undefined {
    return readValueStream(this.scope, this.binding, key);
  }

  setStream(key: K, source: ByteSource, options?: TaskOptions): Promise<number> {
    return writeValueStream(this.scope, this.binding, key, source, options);
  }
}

type Outcome<V> = { readonly value: V } | 'delete' | 'keep';

function get<K, V>(scope: Scope, binding: Binding<K, V>, key: K): V | undefined {
  return scope.read(binding, (map: StoredCollection) => valueOf(binding, map, key));
}

function set<K, V>(scope: Scope, binding: Binding<K, V>, key: K, value: V): void {
  scope.write(binding, (map: StoredCollection, mutations: Mutations): boolean =>
    mutations.set(map, binding.encodeKey(map, key), binding.encodeValue(map, value)),
  );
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
  else if (outcome !== 'keep') mutations.set(map, ...binding.encodeEntry(map, key, outcome.value));
}

function valueOf<K, V>(binding: Binding<K, V>, map: StoredCollection, key: K): V | undefined {
  const leaf = binding.lookUp(map, key);
  return leaf && binding.valueAt(map, leaf, map.foundIndex);
}
