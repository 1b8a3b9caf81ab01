import { type Key, invalid, renderValue } from '@treering/core';
import type { Catalog, StoreTransaction } from '@treering/store';
import type { CollectionOptions } from './api/collection';
import type { CollectionInfo, Collections } from './api/database';
import type { Deque, DequeOptions } from './api/deque';
import type { HashMap, HashMapOptions, HashSet, HashSetOptions } from './api/hashed';
import type { TreeMap } from './api/map';
import type { Table, TableOptions } from './api/table';
import type { TreeSet, TreeSetOptions } from './api/tree-set';
import { requireName } from './arguments';
import { forgetOrder } from './check/known-orders';
import { noSuchCollection } from './collections/declare';
import { openDeque } from './collections/deque/deque';
import { describeScope } from './collections/display/display';
import { openHashMap } from './collections/hashed/hash-map';
import { openHashSet } from './collections/hashed/hash-set';
import { openTable } from './collections/table/table';
import { openTree } from './collections/tree-map';
import { openTreeSet } from './collections/tree-set';
import { ScopeOwner } from './scopes/owner';
import { type Scope, WHOLE_CATALOG } from './scopes/scope';

/** The calls that a database, a transaction and a snapshot share. */
export abstract class CollectionSource<S extends Scope>
  extends ScopeOwner<S>
  implements Collections
{
  /** How `console.log` introduces it. */
  protected abstract title(): string;

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return describeScope(this.scope, (): string => this.title());
  }

  tree<K = Key, V = unknown>(name: string, options?: CollectionOptions<K, V>): TreeMap<K, V> {
    return openTree<K, V>(this.scope, name, options);
  }

  table<K = Key, V = Key>(name: string, options?: TableOptions<K, V>): Table<K, V> {
    return openTable<K, V>(this.scope, name, options);
  }

  hashMap<K = Key, V = unknown>(name: string, options?: HashMapOptions<K, V>): HashMap<K, V> {
    return openHashMap<K, V>(this.scope, name, options);
  }

  treeSet<K = Key>(name: string, options?: TreeSetOptions<K>): TreeSet<K> {
    return openTreeSet<K>(this.scope, name, options);
  }

  hashSet<K = Key>(name: string, options?: HashSetOptions<K>): HashSet<K> {
    return openHashSet<K>(this.scope, name, options);
  }

  deque<V = unknown>(name: string, options?: DequeOptions<V>): Deque<V> {
    return openDeque<V>(this.scope, name, options);
  }

  collections(): CollectionInfo[] {
    return this.scope.read(WHOLE_CATALOG, (catalog: Catalog): CollectionInfo[] =>
      catalog.names().map((name: string): CollectionInfo => describe(catalog, name)),
    );
  }

  drop(name: string): boolean {
    requireName(name, 'a collection');
    return this.scope.write(WHOLE_CATALOG, (catalog: Catalog, transaction: StoreTransaction) => {
      const collection = catalog.find(name);
      forgetOrder(catalog.nodes, name);
      if (collection !== undefined) transaction.drop(name, collection);
      return collection !== undefined;
    });
  }

  rename(from: string, to: string): void {
    requireName(from, 'a collection');
    requireName(to, 'a collection');
    this.scope.write(WHOLE_CATALOG, (catalog: Catalog, transaction: StoreTransaction): void => {
      const collection = catalog.find(from);
      if (collection === undefined) throw noSuchCollection(from);
      if (from === to) return;
      if (catalog.find(to))
        throw invalid(`the collection ${renderValue(to)} exists already; drop it first`);
      for (const name of [from, to]) forgetOrder(catalog.nodes, name);
      transaction.rename(from, to, collection);
    });
  }
}

function describe(catalog: Catalog, name: string): CollectionInfo {
  const collection = catalog.find(name);
  if (collection === undefined) throw noSuchCollection(name);
  const { spec, tree, header } = collection;
  return {
    name,
    kind: spec.kind,
    size: tree.size,
    revision: header.revision,
    keyCodec: spec.keyCodec || undefined,
    valueCodec: spec.valueCodec || undefined,
    compress: spec.compress,
  };
}
