import { type Bound, type KeyRange, positionsOf, spanOf, TreeCursor } from '@treering/core';
import type { Lease, Scope } from '../../scopes/scope';
import { AFTER_VALUES, BEFORE_VALUES, boundBeside } from './pair';
import { LeasedScan } from '../scan';
import type { TableBinding } from './table-binding';

/** Each key of a table once. Every step is a new search, so edits between the steps do no harm. */
export class DistinctKeys<K, V> extends LeasedScan<K> {
  readonly #binding: TableBinding<K, V>;
  readonly #range: KeyRange;
  #lease: Lease | undefined;
  /** Shuts out the keys that have been passed. */
  #passed: Bound[] = [];
  #passedCount: number = 0;

  constructor(scope: Scope, binding: TableBinding<K, V>, range: KeyRange) {
    super();
    this.#binding = binding;
    this.#range = range;
    this.#lease = scope.lease();
  }

  next(): IteratorResult<K> {
    const lease = this.#lease;
    if (lease === undefined) return this.return();
    const { offset, limit, reverse } = this.#range;
    try {
      const cursor = new TreeCursor(this.#binding.resolve(lease.catalog()).tree);
      while (this.#passedCount < offset + limit) {
        const [from, to] = positionsOf(cursor, this.#rest());
        if (from === to) break;
        const { leaf, index } = cursor.moveTo(from);
        const key = boundBeside(spanOf(leaf.key(index)), reverse ? BEFORE_VALUES : AFTER_VALUES);
        this.#passed = [{ key, inclusive: false }];
        if (++this.#passedCount > offset) {
          return { done: false, value: this.#binding.keyAt(leaf, index) };
        }
      }
    } catch (error) {
      this.return();
      throw lease.explain(error);
    }
    return this.return();
  }

  return(): IteratorResult<K> {
    this.#lease?.release();
    this.#lease = undefined;
    return { done: true, value: undefined };
  }

  /** The nearest pair of the next key. */
  #rest(): KeyRange {
    const nearest = { ...this.#range, offset: 0, limit: 1 };
    if (this.#passedCount === 0) return nearest;
    return nearest.reverse
      ? { ...nearest, upper: this.#passed }
      : { ...nearest, lower: this.#passed };
  }
}
