import type {
  Entry,
  Loadable,
  Range,
  ReadonlyCollection,
  ReadonlySorted,
  Scan,
  TaskOptions,
} from './collection';
import type { Snapshot, Transaction } from './database';

/** The reading calls of a tree and of a hash map. */
export interface MapReads<K, V> extends ReadonlyCollection<K, V>, Iterable<Entry<K, V>> {
  get(key: K): V | undefined;
  has(key: K): boolean;
  entries(): Scan<Entry<K, V>>;
  keys(): Scan<K>;
  values(): Scan<V>;
  forEach(callback: (value: V, key: K, map: this) => void, thisArg?: unknown): void;
  /** A value of `codecs.bytes` in checked pieces, in constant memory. */
  getStream(key: K): ReadableStream<Uint8Array> | undefined;
}

/** The writing calls of a tree and of a hash map. Outside a transaction, each is one commit. */
export interface MapWrites<K, V> extends Loadable<readonly [K, V]> {
  set(key: K, value: V): this;
  /** Says whether the key was there. */
  delete(key: K): boolean;
  clear(): void;
  /** Sets a value and returns the previous one. */
  put(key: K, value: V): V | undefined;
  /** Deletes a key and returns its value. */
  remove(key: K): V | undefined;
  /** Sets a value unless the key has one, which it then returns. */
  putIfAbsent(key: K, value: V): V | undefined;
  /** Sets `next` if the key's value encodes to the same bytes as `expected`, and says whether it did. */
  replace(key: K, expected: V, next: V): boolean;
  /** Stores a stream as one value of `codecs.bytes`, in constant memory, and returns its size. */
  setStream(
    key: K,
    source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
    options?: TaskOptions,
  ): Promise<number>;
}

/** A sorted map, as a snapshot has it. */
export interface ReadonlyTreeMap<K, V> extends MapReads<K, V>, ReadonlySorted<K, Entry<K, V>> {
  /** The same collection in a transaction or a snapshot. */
  in(transaction: Transaction): TreeMap<K, V>;
  in(snapshot: Snapshot | Transaction): ReadonlyTreeMap<K, V>;
  entries(range?: Range<K>): Scan<Entry<K, V>>;
  keys(range?: Range<K>): Scan<K>;
  values(range?: Range<K>): Scan<V>;
}

/** A sorted map: a B-tree. */
export interface TreeMap<K, V> extends ReadonlyTreeMap<K, V>, MapWrites<K, V> {
  /** Deletes a range, dropping whole subtrees, and returns how many entries it held. */
  deleteRange(range: Range<K>): number;
}
