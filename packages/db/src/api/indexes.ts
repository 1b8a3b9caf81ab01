import type { Key, KeyBound } from '@treering/core';
import type { Entry, Range, ReadonlySorted, Scan } from './collection';
import type { Snapshot, Transaction } from './database';

/** The fields of `V`, with dots between nested ones. Past four levels, any text will do. */
export type FieldPath<V, Depth extends unknown[] = []> = unknown extends V
  ? string
  : Depth['length'] extends 4
    ? string
    : V extends readonly unknown[]
      ? `${number}` | `${number}.${string}`
      : V extends Key
        ? never
        : { [F in keyof V & string]-?: F | `${F}.${FieldPath<V[F], [...Depth, F]>}` }[keyof V &
            string];

/** An index has either `on` or `key`. A value whose key is missing or `null` has no entry. */
export interface IndexOptions<V> {
  /** A field, or several, whose values then make an array key. */
  on?: FieldPath<V> | readonly FieldPath<V>[] | undefined;
  /** Computes the key. It must depend on the value alone; raise `version` when you change it. */
  key?(this: void, value: V): Key | null | undefined;
  /** Refuses a second entry with the same key, as `CONSTRAINT`. */
  unique?: boolean | undefined;
  /** Where the key is an array, makes an entry for each of its items. */
  multi?: boolean | undefined;
  /** A higher one than is stored builds the index anew, and a lower one is a `MISMATCH`. 0 by default. */
  version?: number | undefined;
}

export type Indexes<V> = Readonly<Record<string, IndexOptions<V>>>;

/** What a tree or a hash map may declare. It is stored, so other handles need not repeat it. */
export interface AttachedOptions<X> {
  /** A new or changed index is built at once. One that is left out stays, until `dropIndex`. */
  indexes?: X | undefined;
  /** How long an entry lives after it is set. With `Infinity`, only where a call says so. */
  ttlMs?: number | undefined;
}

/** One entry's lifetime, in place of the collection's `ttlMs`. Give one of the two. */
export interface ExpiryOptions {
  /** `Infinity` sets no deadline. */
  ttlMs?: number | undefined;
  expiresAt?: Date | undefined;
}

type FieldAt<V, P> = V extends unknown
  ? P extends `${infer F}.${infer Rest}`
    ? FieldAt<FieldAt<V, F>, Rest>
    : P extends keyof V
      ? NonNullable<V[P]>
      : Key
  : never;

type WholeKey<V, O> = O extends { key(value: never): infer R }
  ? NonNullable<R>
  : O extends { on: infer P }
    ? P extends readonly unknown[]
      ? { readonly [N in keyof P]: FieldAt<V, P[N]> }
      : FieldAt<V, P>
    : Key;

type ItemOf<T> = T extends readonly (infer Item)[] ? NonNullable<Item> : T;

/** The type of each declared index's keys, by its name. */
export type IndexKeys<V, X> = string extends keyof X
  ? AnyIndexKeys
  : {
      [N in keyof X]: X[N] extends { multi: true } ? ItemOf<WholeKey<V, X[N]>> : WholeKey<V, X[N]>;
    };

/** Where the declaration is not known: any name, with any key. */
type AnyIndexKeys = Record<string, Key>;

/**
 * A collection's entries, sorted by an index key of type `I` and then by primary key. Arguments
 * and ranges are index keys. Results are the collection's own keys and values.
 */
export interface CollectionIndex<I, K, V>
  extends Omit<ReadonlySorted<I, Entry<K, V>>, 'keys'>, Iterable<Entry<K, V>> {
  readonly name: string;
  readonly size: number;
  /** The same index in a transaction or a snapshot. */
  in(place: Transaction | Snapshot): CollectionIndex<I, K, V>;
  /** The first value that has this index key. */
  get(key: I): V | undefined;
  has(key: I): boolean;
  entries(range?: Range<I, KeyBound<I>>): Scan<Entry<K, V>>;
  /** The primary keys. It reads no values. */
  keys(range?: Range<I, KeyBound<I>>): Scan<K>;
  values(range?: Range<I, KeyBound<I>>): Scan<V>;
  /** The index key of each entry. It reads no values. */
  indexKeys(range?: Range<I, KeyBound<I>>): Scan<I>;
  forEach(callback: (value: V, key: K, index: this) => void, thisArg?: unknown): void;
}
