import type { Codec } from '@treering/core';
import type {
  Entry,
  Loadable,
  Range,
  ReadonlyCollection,
  ReadonlySorted,
  Scan,
} from './collection';
import type { Snapshot, Transaction } from './database';

export interface TreeSetOptions<K> {
  /** By default `codecs.key`, or the built-in codec that the set was created with. */
  key?: Codec<K>;
}

/** A sorted set, as a snapshot has it. In a `diff`, a key that is present has the value `true`. */
export interface ReadonlyTreeSet<K>
  extends ReadonlyCollection<K, true>, ReadonlySorted<K, K>, Iterable<K> {
  /** The same collection in a transaction or a snapshot. */
  in(transaction: Transaction): TreeSet<K>;
  in(snapshot: Snapshot | Transaction): ReadonlyTreeSet<K>;
  has(key: K): boolean;
  /** The same as `keys`. */
  values(range?: Range<K>): Scan<K>;
  /** Each key twice, as a `Set` gives it. */
  entries(range?: Range<K>): Scan<Entry<K, K>>;
  forEach(callback: (value: K, key: K, set: this) => void, thisArg?: unknown): void;
}

/** A sorted set: a B-tree of keys with no values. */
export interface TreeSet<K> extends ReadonlyTreeSet<K>, Loadable<K> {
  add(key: K): this;
  /** Says whether the key was there. */
  delete(key: K): boolean;
  /** Deletes a range, dropping whole subtrees, and returns how many keys it held. */
  deleteRange(range: Range<K>): number;
  clear(): void;
}
