import { type KeyRange, RangeWalk } from '@treering/core';
import type { StoredCollection } from '@treering/store';
import type { Scan } from '../api/collection';
import '../dispose';
import type { Lease, Scope, Target } from '../scopes/scope';
import type { Projection } from './binding';

/** An iterator over leases, which it releases when it ends, fails or is left. */
export abstract class LeasedScan<T> implements Scan<T> {
  abstract next(): IteratorResult<T>;

  abstract return(): IteratorResult<T>;

  [Symbol.iterator](): this {
    return this;
  }

  [Symbol.dispose](): void {
    this.return();
  }

  static {
    // Where the runtime has iterator helpers, such as `map` and `toArray`, this inherits them.
    const arrayIterator: unknown = Object.getPrototypeOf([][Symbol.iterator]());
    Object.setPrototypeOf(this.prototype, Object.getPrototypeOf(arrayIterator) as object);
  }
}

/** The entries of one range, decoded one at a time. */
export class RangeScan<T> extends LeasedScan<T> {
  readonly #target: Target<StoredCollection>;
  readonly #project: Projection<T>;
  readonly #walk: RangeWalk;
  #lease: Lease | undefined;
  #collection: StoredCollection | undefined = undefined;

  constructor(
    scope: Scope,
    target: Target<StoredCollection>,
    range: KeyRange,
    project: Projection<T>,
  ) {
    super();
    this.#target = target;
    this.#project = project;
    const lease = (this.#lease = scope.lease());
    this.#walk = new RangeWalk(range, lease.mayChange);
  }

  next(): IteratorResult<T> {
    const lease = this.#lease;
    if (lease === undefined) return this.return();
    try {
      const catalog = lease.catalog();
      if (lease.mayChange || this.#collection === undefined) {
        this.#collection = this.#target.resolve(catalog);
      }
      const at = this.#walk.next(this.#collection.tree);
      if (at !== undefined)
        return { done: false, value: this.#project(this.#collection, at.leaf, at.index) };
    } catch (error) {
      this.return();
      throw lease.explain(error);
    }
    return this.return();
  }

  return(): IteratorResult<T> {
    const lease = this.#lease;
    this.#lease = undefined;
    lease?.release();
    return { done: true, value: undefined };
  }
}
