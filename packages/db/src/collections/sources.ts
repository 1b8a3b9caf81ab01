// Where collections come from: a snapshot, a transaction or, in database.ts, the database itself.
import { invalid, type Key, renderValue, requireFunction } from '@treering/core';
import type { Catalog, Pin, Store, StoredCollection, StoreTransaction } from '@treering/store';
import { requireName } from '../api/arguments';
import type {
  CollectionInfo,
  Collections,
  ManualTransaction,
  Snapshot,
  Transaction,
} from '../api/database';
import type { Deque, DequeOptions } from '../api/deque';
import type { Indexes, IndexKeys } from '../api/indexes';
import type {
  HashMap,
  HashMapOptions,
  HashSet,
  HashSetOptions,
  MapOptions,
  TreeMap,
  TreeSet,
  TreeSetOptions,
} from '../api/maps';
import type { Table, TableOptions } from '../api/table';
import { declarationsIn } from '../attached/declarations';
import { Supplies } from '../attached/supplies';
import type { Mutations } from '../mutations/mutations';
import type { Connection } from '../session/connection';
import { PinnedScope } from '../session/pinned-scope';
import { refuseInCodec, type Scope, ScopeOwner, WHOLE_CATALOG } from '../session/scope';
import { TransactionScope } from '../session/transaction-scope';
import { Binding } from './binding';
import { declare, noSuchCollection } from './declare';
import { bindMap, listed } from './declare-attached';
import { DequeHandle } from './deque';
import { describeScope } from './display';
import { HashMapHandle, TreeHandle } from './maps';
import { SetHandle, TreeSetHandle } from './sets';
import { TableHandle } from './table';
import { TableBinding } from './table-binding';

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

  tree<K, V, X extends Indexes<V>>(
    name: string,
    options?: MapOptions<K, V, X>,
  ): TreeMap<K, V, IndexKeys<V, X>> {
    return new TreeHandle<K, V, IndexKeys<V, X>>(
      this.scope,
      bindMap(this.scope, 'tree', name, options),
    );
  }

  table<K = Key, V = Key>(name: string, options?: TableOptions<K, V>): Table<K, V> {
    const declared = declare(this.scope, 'table', name, options);
    return new TableHandle(this.scope, new TableBinding(this.scope.store, declared));
  }

  hashMap<K, V, X extends Indexes<V>>(
    name: string,
    options?: HashMapOptions<K, V, X>,
  ): HashMap<K, V, IndexKeys<V, X>> {
    return new HashMapHandle<K, V, IndexKeys<V, X>>(
      this.scope,
      bindMap(this.scope, 'hashMap', name, options),
    );
  }

  treeSet<K = Key>(name: string, options?: TreeSetOptions<K>): TreeSet<K> {
    const declared = declare<K, true>(this.scope, 'treeSet', name, options);
    return new TreeSetHandle(this.scope, new Binding(this.scope.store, declared));
  }

  hashSet<K = Key>(name: string, options?: HashSetOptions<K>): HashSet<K> {
    const declared = declare<K, true>(this.scope, 'hashSet', name, options);
    return new SetHandle(this.scope, new Binding(this.scope.store, declared));
  }

  deque<V = unknown>(name: string, options?: DequeOptions<V>): Deque<V> {
    const declared = declare<number, V>(this.scope, 'deque', name, options);
    return new DequeHandle(this.scope, new Binding(this.scope.store, declared));
  }

  collections(): CollectionInfo[] {
    return this.scope.read(WHOLE_CATALOG, (catalog: Catalog): CollectionInfo[] =>
      listed(catalog, this.scope).map(describe),
    );
  }

  drop(name: string): boolean {
    requireName(name, 'a collection');
    return this.scope.write(WHOLE_CATALOG, (catalog: Catalog, mutations: Mutations) => {
      const collection = catalog.find(name);
      // The name may pass to a collection with another comparator.
      Supplies.of(this.scope.store).orders.delete(name);
      if (collection !== undefined) mutations.drop(name);
      return collection !== undefined;
    });
  }

  rename(from: string, to: string): void {
    requireName(from, 'a collection');
    requireName(to, 'a collection');
    this.scope.write(WHOLE_CATALOG, (catalog: Catalog, mutations: Mutations): void => {
      const collection = catalog.find(from);
      if (collection === undefined) throw noSuchCollection(from);
      if (from === to) return;
      if (catalog.find(to))
        throw invalid(`the collection ${renderValue(to)} exists already; drop it first`);
      const supplies = Supplies.of(this.scope.store);
      for (const name of [from, to]) supplies.orders.delete(name);
      // First, as its reads may fail, and it is right whether or not the renaming follows.
      supplies.rename(from, to, declarationsIn(catalog, from), this.scope.store);
      mutations.rename(from, to);
    });
  }
}

function describe([name, { spec, size, revision }]: [string, StoredCollection]): CollectionInfo {
  const [keyCodec, valueCodec] = [spec.keyCodec || undefined, spec.valueCodec || undefined];
  return { name, kind: spec.kind, size, revision, keyCodec, valueCodec, compress: spec.compress };
}

export class PinnedSnapshot extends CollectionSource<PinnedScope> implements Snapshot {
  readonly revision: number = this.scope.pin.revision;

  constructor(store: Store, pin: Pin) {
    super(new PinnedScope(store, pin));
  }

  protected title(): string {
    return `Snapshot of revision ${this.revision}`;
  }

  close(): void {
    this.scope.release();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}

/** What `write` and `writeAsync` pass to their callbacks. */
export class ScopedTransaction extends CollectionSource<TransactionScope> implements Transaction {
  protected title(): string {
    return 'Transaction';
  }

  savepoint<T>(work: (transaction: this) => T): T {
    requireFunction(work, 'tx.savepoint()');
    return this.scope.savepoint((): T => work(this));
  }
}

/** What `begin` returns. */
export class BegunTransaction extends ScopedTransaction implements ManualTransaction {
  readonly #connection: Connection;
  readonly #transaction: StoreTransaction;

  constructor(connection: Connection) {
    const transaction = connection.begin();
    super(new TransactionScope(connection.store, transaction));
    this.#connection = connection;
    this.#transaction = transaction;
  }

  /** Whether or not it succeeds, the transaction is over, unless a codec made the call. */
  commit(): void {
    refuseInCodec(this.#connection.store, 'commit a transaction');
    try {
      this.scope.requireCommittable();
      this.scope.end('has been committed');
      this.#connection.commit();
    } finally {
      this.rollback();
    }
  }

  rollback(): void {
    refuseInCodec(this.#connection.store, 'roll back a transaction');
    this.scope.end('has been rolled back');
    this.#connection.rollback(this.#transaction);
  }

  [Symbol.dispose](): void {
    this.rollback();
  }
}
