import type { Codec, KeyBound } from '@treering/core';
import type {
  Cursor,
  Entry,
  Loadable,
  Range,
  ReadonlyCollection,
  ReadonlySorted,
  Scan,
} from './collection';
import type { Snapshot, Transaction } from './database';

/** A codec's `compare` orders its part of the pairs, and its `render` displays it. */
export interface TableOptions<K, V> {
  /** By default `codecs.key`, or the built-in codec that the table was created with. */
  key?: Codec<K> | undefined;
  /** Values are sorted too, so the default is `codecs.key` here as well. */
  value?: Codec<V> | undefined;
}

/** A part of a table. The bounds are on keys; `offset` and `limit` count pairs. */
export interface TableRange<K, V, B = K> extends Range<K, B> {
  /** Starts at this pair, or where it would be, in the order of iteration. */
  from?: readonly [K, V] | undefined;
  /** Starts just past this pair, in the order of iteration: the way to the next page. */
  after?: readonly [K, V] | undefined;
}

export interface TableCursor<K, V> extends Cursor<K, Entry<K, V>> {
  /** Goes to just before a key's first pair, or just before a pair. */
  seek(key: KeyBound<K>, value?: V): this;
  /** Moves past the current key's other values, to the first pair of the following key. */
  nextKey(): Entry<K, V> | undefined;
  /** Moves past the current key's other values, to the last pair of the preceding key. */
  prevKey(): Entry<K, V> | undefined;
}

/**
 * A table, as a snapshot has it. Its entries are pairs, sorted by key and then by value; `size`
 * counts them. Where a value is optional, leave it out: passing `undefined` is an error.
 */
export interface ReadonlyTable<K, V>
  extends ReadonlyCollection<K, V>, ReadonlySorted<K, Entry<K, V>>, Iterable<Entry<K, V>> {
  /** The same collection in a transaction or a snapshot. */
  in(transaction: Transaction): Table<K, V>;
  in(snapshot: Snapshot | Transaction): ReadonlyTable<K, V>;

  /** The key's smallest value. */
  get(key: K): V | undefined;
  /** Whether the key has any value, or that one. */
  has(key: K, value?: V): boolean;
  /** A key's values. The range is one of values. */
  valuesOf(key: K, range?: Range<V, KeyBound<V>>): Scan<V>;
  /** How many values a key has, in O(log n). */
  countOf(key: K, range?: Range<V, KeyBound<V>>): number;
  /** The key's last value at or below `value`. */
  floorOf(key: K, value: KeyBound<V>): V | undefined;
  /** The key's first value at or above `value`. */
  ceilingOf(key: K, value: KeyBound<V>): V | undefined;

  /** How many pairs a range holds, in O(log n). */
  count(range?: TableRange<K, V, KeyBound<K>>): number;
  /** How many pairs are below a key, or below a pair, in O(log n). */
  rank(key: KeyBound<K>, value?: V): number;
  /** The last pair at or below a key, or a pair. */
  floor(key: KeyBound<K>, value?: V): Entry<K, V> | undefined;
  /** The first pair at or above a key, or a pair. */
  ceiling(key: KeyBound<K>, value?: V): Entry<K, V> | undefined;
  /** The last pair below a key, or a pair. */
  lower(key: KeyBound<K>, value?: V): Entry<K, V> | undefined;
  /** The first pair above a key, or a pair. */
  higher(key: KeyBound<K>, value?: V): Entry<K, V> | undefined;

  entries(range?: TableRange<K, V, KeyBound<K>>): Scan<Entry<K, V>>;
  /** The key of each pair, so a key comes as often as it has values. */
  keys(range?: TableRange<K, V, KeyBound<K>>): Scan<K>;
  values(range?: TableRange<K, V, KeyBound<K>>): Scan<V>;
  /** Each key once, at O(log n) a key. Here `offset` and `limit` count keys. */
  distinctKeys(range?: Range<K, KeyBound<K>>): Scan<K>;
  forEach(callback: (value: V, key: K, table: this) => void, thisArg?: unknown): void;
  cursor(): TableCursor<K, V>;
}

/** A sorted map with many sorted values for each key. It holds each pair once. */
export interface Table<K, V> extends ReadonlyTable<K, V>, Loadable<readonly [K, V]> {
  /** Says whether the pair is new. */
  add(key: K, value: V): boolean;
  /** Adds all of the values or, if it throws, none. Returns how many were new. */
  addAll(key: K, values: Iterable<V>): number;
  /** Deletes a key with all its values, or one pair, and says whether there was any. */
  delete(key: K, value?: V): boolean;
  /** Deletes these values of a key, or all it has; if it throws, none. Returns how many went. */
  deleteAll(key: K, values?: Iterable<V>): number;
  /** Deletes a range, dropping whole subtrees, and returns how many pairs it held. */
  deleteRange(range: TableRange<K, V, KeyBound<K>>): number;
  clear(): void;
}
