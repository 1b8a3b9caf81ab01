import type { Codec } from '@treering/core';
import type { Entry, ReadonlyCollection, Scan } from './collection';
import type { Snapshot, Transaction } from './database';

/** It is fixed when the deque is created. */
export interface DequeOptions<V> {
  /** By default `codecs.value`, or the built-in codec that the deque was created with. */
  value?: Codec<V> | undefined;
  /** Deflates each item that becomes smaller by it. */
  compress?: boolean | undefined;
  /** The most items that it may hold. By default there is no limit. */
  capacity?: number | undefined;
}

/** A part of a deque. */
export interface DequeRange {
  /** From the back to the front. */
  reverse?: boolean | undefined;
  /** Items to skip, in the order of iteration. It costs O(log n), however many they are. */
  offset?: number | undefined;
  limit?: number | undefined;
}

export interface WaitOptions {
  /** Ends the wait, which then rejects with the signal's reason and has changed nothing. */
  signal?: AbortSignal | undefined;
}

/**
 * A deque, as a snapshot has it. The keys in its `diff` are places: numbers that rise from front to
 * back, and stay with an item while others come and go.
 */
export interface ReadonlyDeque<V> extends ReadonlyCollection<number, V>, Iterable<V> {
  /** `Infinity` if it has none. */
  readonly capacity: number;
  /** The same collection in a transaction or a snapshot. */
  in(transaction: Transaction): Deque<V>;
  in(snapshot: Snapshot | Transaction): ReadonlyDeque<V>;
  peekFront(): V | undefined;
  peekBack(): V | undefined;
  /** The item at an index from the front, in O(log n). A negative one counts from the back. */
  at(index: number): V | undefined;
  values(range?: DequeRange): Scan<V>;
  /** Each item with its index from the front. */
  entries(range?: DequeRange): Scan<Entry<number, V>>;
  forEach(callback: (item: V, index: number, deque: this) => void, thisArg?: unknown): void;
}

/** A queue with two ends. Adding more than its capacity allows is `TOO_LARGE`. */
export interface Deque<V> extends ReadonlyDeque<V> {
  /** Returns the new size. */
  pushBack(item: V): number;
  /** Returns the new size. */
  pushFront(item: V): number;
  popBack(): V | undefined;
  popFront(): V | undefined;

  /** Adds all of the items at the back or, if it throws, none. Returns the new size. */
  push(...items: V[]): number;
  /** Likewise at the front, where they keep the order given. */
  unshift(...items: V[]): number;
  /** The same as `popBack`. */
  pop(): V | undefined;
  /** The same as `popFront`. */
  shift(): V | undefined;
  clear(): void;

  /**
   * Waits for an item, removes it from the front, and resolves once that is committed. Callers are
   * served in turn. In a transaction nobody else can add one, so it rejects instead of waiting.
   */
  take(options?: WaitOptions): Promise<V>;
  /** Waits for room and adds the item at the back, on the same terms as `take`. */
  offer(item: V, options?: WaitOptions): Promise<void>;
}
