import { type ByteSpan, invalid, type KeyRange, type Node } from '@treering/core';
import type { StoredCollection, StoreTransaction } from '@treering/store';
import type { Entry, Range, Scan, TaskOptions } from '../../api/collection';
import type { Table, TableCursor, TableOptions, TableRange } from '../../api/table';
import { requireList } from '../../arguments';
import { loadEntries } from '../../load/load';
import type { Scope } from '../../scopes/scope';
import { editAll } from '../batch';
import { declare, type KindRules } from '../declare';
import { DistinctKeys } from './distinct-keys';
import { addKey } from '../keys-only';
import { SortedHandle } from '../sorted-handle';
import { TableBinding } from './table-binding';
import { PairCursor } from './table-cursor';

const TABLE: KindRules = { kind: 'table', optionNames: ['key', 'value'], sortsValues: true };

/**
 * An argument that may be left out. One that is `undefined` by mistake is refused like any other
 * bad value, or `delete(key, value)` would take all of the key's values.
 */
type Optional<T> = [given?: T];

export function openTable<K, V>(
  scope: Scope,
  name: string,
  options?: TableOptions<K, V>,
): Table<K, V> {
  return new TableHandle(scope, new TableBinding(scope, declare(scope, TABLE, name, options)));
}

class TableHandle<K, V>
  extends SortedHandle<K, V, Entry<K, V>, TableBinding<K, V>>
  implements Table<K, V>
{
  add(key: K, value: V): boolean {
    const { binding } = this;
    return this.scope.write(
      binding,
      (collection: StoredCollection, transaction: StoreTransaction) =>
        addKey(binding, collection, transaction, binding.encodePair(key, value)),
    );
  }

  addAll(key: K, values: Iterable<V>): number {
    requireList(values, 'addAll()');
    const { binding } = this;
    const pairs = binding.encodePairs(key, values);
    return this.scope.write(
      binding,
      (collection: StoredCollection, transaction: StoreTransaction) =>
        editAll(transaction, pairs, (pair: ByteSpan) =>
          addKey(binding, collection, transaction, pair),
        ),
    );
  }

  delete(key: K, ...value: Optional<V>): boolean {
    if (value.length === 0) return this.deleteAll(key) > 0;
    const { binding } = this;
    return this.scope.write(
      binding,
      (collection: StoredCollection, transaction: StoreTransaction) =>
        binding.erase(collection, transaction, binding.encodePair(key, value[0] as V)),
    );
  }

  deleteAll(key: K, ...values: Optional<Iterable<V>>): number {
    const { binding } = this;
    if (values.length === 0) return this.deleteIn(binding.rangeOfValues(key, undefined));
    requireList(values[0], 'deleteAll()');
    const pairs = binding.encodePairs(key, values[0] as Iterable<V>);
    return this.scope.write(
      binding,
      (collection: StoredCollection, transaction: StoreTransaction) =>
        editAll(transaction, pairs, (pair: ByteSpan) =>
          binding.erase(collection, transaction, pair),
        ),
    );
  }

  get(key: K): V | undefined {
    return this.#firstOf(key, undefined);
  }

  has(key: K, ...value: Optional<V>): boolean {
    if (value.length === 0) return this.countOf(key) > 0;
    const { binding } = this;
    return this.scope.read(binding, (collection: StoredCollection): boolean =>
      binding.hasPair(collection, key, value[0] as V),
    );
  }

  valuesOf(key: K, range?: Range<V>): Scan<V> {
    const { binding } = this;
    return this.scan(binding.valueAt.bind(binding), binding.rangeOfValues(key, range));
  }

  countOf(key: K, range?: Range<V>): number {
    return this.countIn(this.binding.rangeOfValues(key, range));
  }

  floorOf(key: K, value: V): V | undefined {
    return this.#firstOf(key, { lte: requireValue(value), reverse: true });
  }

  ceilingOf(key: K, value: V): V | undefined {
    return this.#firstOf(key, { gte: requireValue(value) });
  }

  override rank(key: K, ...value: Optional<V>): number {
    if (value.length === 0) return super.rank(key);
    return this.countIn(this.keyRange({ after: [key, value[0] as V], reverse: true }));
  }

  override floor(key: K, ...value: Optional<V>): Entry<K, V> | undefined {
    if (value.length === 0) return super.floor(key);
    return this.firstIn(this.keyRange({ from: [key, value[0] as V], reverse: true }));
  }

  override ceiling(key: K, ...value: Optional<V>): Entry<K, V> | undefined {
    if (value.length === 0) return super.ceiling(key);
    return this.firstIn(this.keyRange({ from: [key, value[0] as V] }));
  }

  override lower(key: K, ...value: Optional<V>): Entry<K, V> | undefined {
    if (value.length === 0) return super.lower(key);
    return this.firstIn(this.keyRange({ after: [key, value[0] as V], reverse: true }));
  }

  override higher(key: K, ...value: Optional<V>): Entry<K, V> | undefined {
    if (value.length === 0) return super.higher(key);
    return this.firstIn(this.keyRange({ after: [key, value[0] as V] }));
  }

  entries(range?: TableRange<K, V>): Scan<Entry<K, V>> {
    return this.scan(this.entryAt.bind(this), this.keyRange(range));
  }

  values(range?: TableRange<K, V>): Scan<V> {
    return this.scan(this.binding.valueAt.bind(this.binding), this.keyRange(range));
  }

  distinctKeys(range?: Range<K>): Scan<K> {
    return new DistinctKeys(this.scope, this.binding, this.binding.rangeOfKeys(range));
  }

  forEach(callback: (value: V, key: K, table: this) => void, thisArg?: unknown): void {
    this.visit((): Scan<Entry<K, V>> => this.entries(), callback, thisArg);
  }

  [Symbol.iterator](): Scan<Entry<K, V>> {
    return this.entries();
  }

  override cursor(): TableCursor<K, V> {
    return new PairCursor(this.scope, this.binding, this.cursorSubject());
  }

  load(pairs: Iterable<readonly [K, V]>, options?: TaskOptions): number;
  load(pairs: AsyncIterable<readonly [K, V]>, options?: TaskOptions): Promise<number>;
  load(
    pairs: Iterable<readonly [K, V]> | AsyncIterable<readonly [K, V]>,
    options?: TaskOptions,
  ): number | Promise<number> {
    return loadEntries(this.scope, this.binding, pairs, options);
  }

  protected entryAt(collection: StoredCollection, leaf: Node, index: number): Entry<K, V> {
    return [this.binding.keyAt(leaf, index), this.binding.valueAt(collection, leaf, index)];
  }

  protected override keyRange(range: TableRange<K, V> | undefined): KeyRange {
    return this.binding.rangeOfPairs(range);
  }

  #firstOf(key: K, range: Range<V> | undefined): V | undefined {
    return this.firstIn(this.binding.rangeOfValues(key, range))?.[1];
  }
}

/** In a range, `undefined` would mean no bound at all. */
function requireValue<V>(value: V): V {
  if (value === undefined) throw invalid('undefined is not a value; check where it came from');
  return value;
}
