import type { Codec, KeyBound } from '@treering/core';
import type { TaskOptions } from '@treering/upkeep';
import type {
  CollectionOptions,
  Entry,
  Loadable,
  Range,
  ReadonlyCollection,
  ReadonlySorted,
  Scan,
} from './collection';
import type { Snapshot, Transaction } from './database';
import type { AttachedOptions, ExpiryOptions, CollectionIndex, Indexes } from './indexes';

/** A type that is written without its indexes, as all were in 0.1.0, fits a map with any of them. */
type Unchecked = any; // eslint-disable-line @typescript-eslint/no-explicit-any

/** The options of a tree and of a hash map. */
export interface MapOptions<K, V, X = Indexes<V>>
  extends CollectionOptions<K, V>, AttachedOptions<X> {}

/** The reading calls of a tree and of a hash map. `I` has the type of each index's keys, by name. */
export interface MapReads<K, V, I = Unchecked>
  extends ReadonlyCollection<K, V>, Iterable<Entry<K, V>> {
  get(key: K): V | undefined;
  /** The values of several keys, all from one revision. */
  getMany(keys: Iterable<K>): (V | undefined)[];
  /** A declared index. */
  index<N extends keyof I & string>(name: N): CollectionIndex<I[N], K, V>;
  /** Nothing if the key is absent or has no deadline. */
  expiresAt(key: K): Date | undefined;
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
  /** Where entries expire, it starts the deadline anew. So do `put`, `replace` and `load`. */
  set(key: K, value: V, options?: ExpiryOptions): this;
  /** Stores what `next` makes of the value, atomically, and returns that. It keeps the deadline. */
  update<R extends V | undefined>(
    key: K,
    next: (value: V | undefined) => R,
    options?: ExpiryOptions,
  ): R;
  /** Starts a key's deadline anew, and says whether the key was there. */
  touch(key: K, options?: ExpiryOptions): boolean;
  /** Deletes an index and its declaration, and says whether there was one. */
  dropIndex(name: string): boolean;
  /** Says whether the key was there. */
  delete(key: K): boolean;
  clear(): void;
  /** Sets a value and returns the previous one. */
  put(key: K, value: V, options?: ExpiryOptions): V | undefined;
  /** Deletes a key and returns its value. */
  remove(key: K): V | undefined;
  /** Sets a value unless the key has one, which it then returns. */
  putIfAbsent(key: K, value: V, options?: ExpiryOptions): V | undefined;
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
export interface ReadonlyTreeMap<K, V, I = Unchecked>
  extends MapReads<K, V, I>, ReadonlySorted<K, Entry<K, V>> {
  /** The same collection in a transaction or a snapshot. */
  in(transaction: Transaction): TreeMap<K, V, I>;
  in(snapshot: Snapshot | Transaction): ReadonlyTreeMap<K, V, I>;
  entries(range?: Range<K, KeyBound<K>>): Scan<Entry<K, V>>;
  keys(range?: Range<K, KeyBound<K>>): Scan<K>;
  values(range?: Range<K, KeyBound<K>>): Scan<V>;
}

/** A sorted map: a B-tree. */
export interface TreeMap<K, V, I = Unchecked> extends ReadonlyTreeMap<K, V, I>, MapWrites<K, V> {
  /** Deletes a range, dropping whole subtrees, and returns how many entries it held. */
  deleteRange(range: Range<K, KeyBound<K>>): number;
}

/** The shape of an H-tree. It is fixed when the collection is created; leave it out afterwards. */
export interface HashOptions {
  /**
   * The most entries in a bucket, unless their hashes are equal. By default a bucket fills a page,
   * which takes far less space than the classic limit of 8.
   */
  bucketEntries?: number | undefined;
  /** From 0 to 2^32 - 1, and random by default. It decides the order of iteration. */
  hashSeed?: number | undefined;
}

/** Keys are equal when their encoded bytes are, so the key codec must not have a `compare`. */
export interface HashMapOptions<K, V, X = Indexes<Unchecked>>
  extends MapOptions<K, V, X>, HashOptions {}

export interface HashSetOptions<K> extends Pick<CollectionOptions<K, never>, 'key'>, HashOptions {}

/** A value and where it is stored. */
export interface LocatedValue<V> {
  readonly value: V;
  /**
   * Where in the file the record that holds the value starts, in bytes. It is true of this revision
   * only, and absent while the record exists only in a transaction's memory.
   */
  readonly offset: number | undefined;
  /** Whether that record is the value's own, as for a large one, instead of its bucket. */
  readonly external: boolean;
}

/** A hashed map, as a snapshot has it. It iterates in the order of its keys' hashes. */
export interface ReadonlyHashMap<K, V, I = Unchecked> extends MapReads<K, V, I> {
  /** The same collection in a transaction or a snapshot. */
  in(transaction: Transaction): HashMap<K, V, I>;
  in(snapshot: Snapshot | Transaction): ReadonlyHashMap<K, V, I>;
  /** A key's value with the offset of its record. */
  locate(key: K): LocatedValue<V> | undefined;
}

/** A hashed map: an H-tree. Storing `undefined` removes the key. */
export interface HashMap<K, V, I = Unchecked> extends ReadonlyHashMap<K, V, I>, MapWrites<K, V> {
  set(key: K, value: V | undefined, options?: ExpiryOptions): this;
  /** Sets a value, or removes the key, and returns the previous value. */
  put(key: K, value: V | undefined, options?: ExpiryOptions): V | undefined;
  /** Stores `next` if the key's value encodes to the same bytes as `expected`, and says whether it did. */
  replace(key: K, expected: V, next: V | undefined): boolean;
}

/** A hashed set, as a snapshot has it. It iterates in the order of its keys' hashes. */
export interface ReadonlyHashSet<K> extends ReadonlyCollection<K, true>, Iterable<K> {
  /** The same collection in a transaction or a snapshot. */
  in(transaction: Transaction): HashSet<K>;
  in(snapshot: Snapshot | Transaction): ReadonlyHashSet<K>;
  has(key: K): boolean;
  keys(): Scan<K>;
  /** The keys, as in `Set`. */
  values(): Scan<K>;
  /** Each key twice, as in `Set`. */
  entries(): Scan<[K, K]>;
  forEach(callback: (value: K, key: K, set: this) => void, thisArg?: unknown): void;
}

/** A hashed set: an H-tree that stores no values. Outside a transaction, each write is one commit. */
export interface HashSet<K> extends ReadonlyHashSet<K>, Loadable<K> {
  add(key: K): this;
  /** Says whether the key was there. */
  delete(key: K): boolean;
  clear(): void;
}

export interface TreeSetOptions<K> {
  /** By default `codecs.key`, or the built-in codec that the set was created with. */
  key?: Codec<K> | undefined;
}

/** A sorted set, as a snapshot has it. In a `diff`, a key that is present has the value `true`. */
export interface ReadonlyTreeSet<K>
  extends ReadonlyCollection<K, true>, ReadonlySorted<K, K>, Iterable<K> {
  /** The same collection in a transaction or a snapshot. */
  in(transaction: Transaction): TreeSet<K>;
  in(snapshot: Snapshot | Transaction): ReadonlyTreeSet<K>;
  has(key: K): boolean;
  /** The same as `keys`. */
  values(range?: Range<K, KeyBound<K>>): Scan<K>;
  /** Each key twice, as a `Set` gives it. */
  entries(range?: Range<K, KeyBound<K>>): Scan<Entry<K, K>>;
  forEach(callback: (value: K, key: K, set: this) => void, thisArg?: unknown): void;
}

/** A sorted set: a B-tree of keys with no values. */
export interface TreeSet<K> extends ReadonlyTreeSet<K>, Loadable<K> {
  add(key: K): this;
  /** Says whether the key was there. */
  delete(key: K): boolean;
  /** Deletes a range, dropping whole subtrees, and returns how many keys it held. */
  deleteRange(range: Range<K, KeyBound<K>>): number;
  clear(): void;
}
