import type { ByteSpan, Node } from '@treering/core';
import { HASH_OPTION_NAMES } from '@treering/htree';
import type { StoredCollection, StoreTransaction } from '@treering/store';
import type { Entry, Scan, TaskOptions } from '../../api/collection';
import type { HashSet, HashSetOptions } from '../../api/hashed';
import { loadEntries } from '../../load/load';
import type { Scope } from '../../scopes/scope';
import type { KindRules } from '../declare';
import { Handle } from '../handle';
import { declareHashed, HashBinding, refuseRange } from './hash-binding';
import { addKey, asEntries, NO_VALUE } from '../keys-only';
import * as calls from '../map-calls';

const HASH_SET: KindRules = { kind: 'hashSet', optionNames: ['key', ...HASH_OPTION_NAMES] };

export function openHashSet<K>(
  scope: Scope,
  name: string,
  options?: HashSetOptions<K>,
): HashSet<K> {
  const declaration = declareHashed<K, true>(scope, HASH_SET, name, options);
  return new HashSetHandle(scope, new HashSetBinding(scope, declaration));
}

class HashSetBinding<K> extends HashBinding<K, true> {
  override encodeValue(): ByteSpan {
    return NO_VALUE;
  }

  override valueAt(): true {
    return true;
  }
}

class HashSetHandle<K> extends Handle<K, true> implements HashSet<K> {
  add(key: K): this {
    const { binding } = this;
    this.scope.write(binding, (collection: StoredCollection, transaction: StoreTransaction) =>
      addKey(binding, collection, transaction, binding.encodeKey(collection, key)),
    );
    return this;
  }

  has(key: K): boolean {
    return calls.has(this.scope, this.binding, key);
  }

  delete(key: K): boolean {
    return calls.erase(this.scope, this.binding, key);
  }

  keys(range?: undefined): Scan<K> {
    refuseRange(range);
    const { binding } = this;
    return this.scan((_: StoredCollection, leaf: Node, index: number): K =>
      binding.keyAt(leaf, index),
    );
  }

  values(range?: undefined): Scan<K> {
    return this.keys(range);
  }

  entries(range?: undefined): Scan<Entry<K, K>> {
    refuseRange(range);
    return this.scan((_: StoredCollection, leaf: Node, index: number): Entry<K, K> => {
      const key = this.binding.keyAt(leaf, index);
      return [key, key];
    });
  }

  forEach(callback: (value: K, key: K, set: this) => void, thisArg?: unknown): void {
    this.visit((): Scan<Entry<K, K>> => this.entries(), callback, thisArg);
  }

  [Symbol.iterator](): Scan<K> {
    return this.keys();
  }

  load(keys: Iterable<K>, options?: TaskOptions): number;
  load(keys: AsyncIterable<K>, options?: TaskOptions): Promise<number>;
  load(keys: Iterable<K> | AsyncIterable<K>, options?: TaskOptions): number | Promise<number> {
    return loadEntries(this.scope, this.binding, asEntries(keys), options);
  }
}
