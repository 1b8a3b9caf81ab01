import type { ByteSpan, Node } from '@treering/core';
import type { StoredCollection, StoreTransaction } from '@treering/store';
import type { Entry, Range, Scan, TaskOptions } from '../api/collection';
import type { TreeSet, TreeSetOptions } from '../api/tree-set';
import { loadEntries } from '../load/load';
import type { Scope } from '../scopes/scope';
import { Binding } from './binding';
import { declare, type KindRules } from './declare';
import { addKey, asEntries, NO_VALUE } from './keys-only';
import * as calls from './map-calls';
import { SortedHandle } from './sorted-handle';

const TREE_SET: KindRules = { kind: 'treeSet', optionNames: ['key'] };

export function openTreeSet<K>(
  scope: Scope,
  name: string,
  options?: TreeSetOptions<K>,
): TreeSet<K> {
  const declaration = declare<K, true>(scope, TREE_SET, name, options);
  return new TreeSetHandle(scope, new SetBinding(scope, declaration));
}

/** To the code that all collections share, a set is a map whose every value is `true`. */
class SetBinding<K> extends Binding<K, true> {
  override encodeValue(): ByteSpan {
    return NO_VALUE;
  }

  override valueAt(): true {
    return true;
  }
}

class TreeSetHandle<K> extends SortedHandle<K, true, K> implements TreeSet<K> {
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

  values(range?: Range<K>): Scan<K> {
    return this.keys(range);
  }

  entries(range?: Range<K>): Scan<Entry<K, K>> {
    return this.scan((_: StoredCollection, leaf: Node, index: number): Entry<K, K> => {
      const key = this.binding.keyAt(leaf, index);
      return [key, key];
    }, this.keyRange(range));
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

  protected entryAt(_collection: StoredCollection, leaf: Node, index: number): K {
    return this.binding.keyAt(leaf, index);
  }
}
