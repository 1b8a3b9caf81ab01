import type { Node } from '@treering/core';
import type { StoredCollection } from '@treering/store';
import type { CollectionOptions, Entry, Range, Scan, TaskOptions } from '../api/collection';
import type { TreeMap } from '../api/map';
import { loadEntries } from '../load/load';
import type { Scope } from '../scopes/scope';
import { Binding } from './binding';
import { declare, type KindRules } from './declare';
import { LeafText } from './leaf-text';
import * as calls from './map-calls';
import { SortedHandle } from './sorted-handle';
import { type ByteSource, readValueStream, writeValueStream } from './streams/streams';

const TREE: KindRules = { kind: 'tree', optionNames: ['key', 'value', 'compress'] };

export function openTree<K, V>(
  scope: Scope,
  name: string,
  options?: CollectionOptions<K, V>,
): TreeMap<K, V> {
  return new TreeHandle(scope, new Binding(scope, declare(scope, TREE, name, options)));
}

class TreeHandle<K, V> extends SortedHandle<K, V, Entry<K, V>> implements TreeMap<K, V> {
  get(key: K): V | undefined {
    return calls.get(this.scope, this.binding, key);
  }

  has(key: K): boolean {
    return calls.has(this.scope, this.binding, key);
  }

  set(key: K, value: V): this {
    calls.set(this.scope, this.binding, key, value);
    return this;
  }

  delete(key: K): boolean {
    return calls.erase(this.scope, this.binding, key);
  }

  put(key: K, value: V): V | undefined {
    return calls.put(this.scope, this.binding, key, value);
  }

  remove(key: K): V | undefined {
    return calls.remove(this.scope, this.binding, key);
  }

  putIfAbsent(key: K, value: V): V | undefined {
    return calls.putIfAbsent(this.scope, this.binding, key, value);
  }

  replace(key: K, expected: V, next: V): boolean {
    return calls.replace(this.scope, this.binding, key, expected, next);
  }

  entries(range?: Range<K>): Scan<Entry<K, V>> {
    const keyRange = this.keyRange(range);
    if (!LeafText.suits(this.binding)) return this.scan(this.entryAt.bind(this), keyRange);
    const text = new LeafText(this.binding, keyRange);
    return this.scan(text.entryAt.bind(text), keyRange);
  }

  values(range?: Range<K>): Scan<V> {
    return this.scan(this.binding.valueAt.bind(this.binding), this.keyRange(range));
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

  protected entryAt(collection: StoredCollection, leaf: Node, index: number): Entry<K, V> {
    return [this.binding.keyAt(leaf, index), this.binding.valueAt(collection, leaf, index)];
  }
}
