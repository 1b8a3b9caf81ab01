import type { Codec, KeyBound, Range } from '@treering/core';
import type { CollectionKind } from '@treering/store';
import type { TaskOptions } from '@treering/upkeep';
import type { Snapshot } from './database';

/** A key with its value. */
export type Entry<K, V> = [key: K, value: V];

/** How a collection's keys and values are stored. It is fixed when the collection is created. */
export interface CollectionOptions<K, V> {
  /** By default `codecs.key`, or the built-in codec that the collection was created with. */
  key?: Codec<K> | undefined;
  /** By default `codecs.value`, or the built-in codec that the collection was created with. */
  value?: Codec<V> | undefined;
  /** Deflates each value that becomes smaller by it. */
  compress?: boolean | undefined;
}

export type { Range };

/** Outside a transaction or snapshot, it pins a revision until it ends, is left or is collected. */
export interface Scan<T> extends IterableIterator<T>, Disposable {
  return(): IteratorResult<T>;
}

/** Moves both ways through a sorted collection. It starts before the first entry. */
export interface Cursor<K, E> extends Disposable {
  /** Goes to just before `key`: `next` then gives the first entry at or above it. */
  seek(key: KeyBound<K>): this;
  beforeFirst(): this;
  afterLast(): this;
  /** Moves to the following entry and returns it; at the end, moves after the last. */
  next(): E | undefined;
  /** Moves to the preceding entry and returns it; at the start, moves before the first. */
  prev(): E | undefined;
  /** Releases the revision that a cursor outside a transaction or snapshot has pinned. */
  close(): void;
}

/** One key's difference between two snapshots. `before` is absent for an added key, `after` for a removed one. */
export interface Change<K, V> {
  readonly key: K;
  readonly before: V | undefined;
  readonly after: V | undefined;
}

/** What every collection has. A handle refers to a name, not to the collection that had it first. */
export interface ReadonlyCollection<K, V> {
  readonly name: string;
  readonly kind: CollectionKind;
  readonly size: number;
  /** What differs between two snapshots. It reads only the nodes that they do not share. */
  diff(from: Snapshot, to: Snapshot): Scan<Change<K, V>>;
  /** Draws the collection's nodes with their revisions, as text. */
  dump(): string;
}

/** The reading calls of sorted collections, whose entries are of type `E`. */
export interface ReadonlySorted<K, E> {
  /** In O(log n). */
  count(range?: Range<K, KeyBound<K>>): number;
  /** The entry at a position, in O(log n). A negative one counts from the end. */
  at(index: number): E | undefined;
  /** How many entries are below `key`, whether or not it is present, in O(log n). */
  rank(key: KeyBound<K>): number;
  first(): E | undefined;
  last(): E | undefined;
  /** The last entry at or below `key`. */
  floor(key: KeyBound<K>): E | undefined;
  /** The first entry at or above `key`. */
  ceiling(key: KeyBound<K>): E | undefined;
  /** The last entry below `key`. */
  lower(key: KeyBound<K>): E | undefined;
  /** The first entry above `key`. */
  higher(key: KeyBound<K>): E | undefined;
  keys(range?: Range<K, KeyBound<K>>): Scan<K>;
  cursor(): Cursor<K, E>;
}

/** Bulk loading. It is one commit, or part of the handle's transaction. */
export interface Loadable<E> {
  /**
   * Adds entries in any order, even more than fit in memory, and returns how many it was given.
   * For a repeated key the last value wins.
   */
  load(entries: Iterable<E>, options?: TaskOptions): number;
  load(entries: AsyncIterable<E>, options?: TaskOptions): Promise<number>;
}
