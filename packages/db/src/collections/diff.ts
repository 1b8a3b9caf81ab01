import {
  ByteWriter,
  type Difference,
  equalBytes,
  invalid,
  type LeafEntry,
  samePayload,
} from '@treering/core';
import type { Catalog, StoredCollection } from '@treering/store';
import type { Change, Scan } from '../api/collection';
import { storedOf } from '../attached/unexpired';
import { PinnedScope } from '../session/pinned-scope';
import type { Scope } from '../session/scope';
import type { Binding } from './binding';
import { LeasedScan } from './scans';

/** What differs in a collection between two snapshots. Where it is missing, it counts as empty. */
export function diffCollection<K, V>(
  binding: Binding<K, V>,
  from: Scope,
  to: Scope,
): Scan<Change<K, V>> {
  if (!(from instanceof PinnedScope && to instanceof PinnedScope)) {
    throw invalid('diff() takes two snapshots; a database or a transaction may change meanwhile');
  }
  const optional = {
    resolve: (catalog: Catalog): StoredCollection | undefined =>
      catalog.find(binding.name) && storedOf(binding.resolve(catalog, from)),
  };
  const [before, after] = [from, to].map((scope: PinnedScope) =>
    scope.read(optional, (collection: StoredCollection | undefined) => collection),
  );
  return new DiffScan(from, to, new Comparison(binding, before, after).changes());
}

class DiffScan<T> extends LeasedScan<T> {
  readonly #from: PinnedScope;
  readonly #to: PinnedScope;
  #changes: Iterator<T> | undefined;

  constructor(from: PinnedScope, to: PinnedScope, changes: Iterator<T>) {
    super();
    this.#from = from;
    this.#to = to;
    this.#changes = changes;
  }

  next(): IteratorResult<T> {
    if (this.#changes === undefined) return this.return();
    try {
      // Once either snapshot is closed, its pages may be gone.
      this.#from.catalog();
      this.#to.catalog();
      const step = this.#changes.next();
      return step.done ? this.return() : step;
    } catch (error) {
      this.return();
      throw this.#to.explain(this.#from.explain(error));
    }
  }

  return(): IteratorResult<T> {
    this.#changes = undefined;
    return { done: true, value: undefined };
  }
}

/** Two states of one name. After a drop or a restore, they need not share shapes or a hash seed. */
class Comparison<K, V> {
  readonly #binding: Binding<K, V>;
  readonly #before: StoredCollection | undefined;
  readonly #after: StoredCollection | undefined;

  constructor(
    binding: Binding<K, V>,
    before: StoredCollection | undefined,
    after: StoredCollection | undefined,
  ) {
    this.#binding = binding;
    this.#before = before;
    this.#after = after;
  }

  *changes(): Generator<Change<K, V>, void> {
    for (const { before, after } of this.#differences()) {
      const entry = after ?? before;
      if (entry === undefined) continue;
      yield {
        key: this.#binding.keyAt(entry.leaf, entry.index),
        before: this.#valueOf(this.#before, before),
        after: this.#valueOf(this.#after, after),
      };
    }
  }

  #differences(): Iterable<Difference> {
    const [from, to] = [this.#before, this.#after];
    if (from === undefined) return to === undefined ? [] : additions(to);
    if (to === undefined) return from.diff(undefined);
    if (from.spec.hashSeed !== to.spec.hashSeed) return this.#byLookup(from, to);
    return from.diff(to, this.#valueTest(from, to));
  }

  /** Under two seeds the keys lie in unrelated orders, so no merge could pair them. */
  *#byLookup(from: StoredCollection, to: StoredCollection): Generator<Difference, void> {
    const sameValue = this.#valueTest(from, to);
    for (const { before } of from.diff(undefined)) {
      const after = before && this.#counterpart(before, to);
      if (!(before && after && sameValue(before, after))) yield { before, after };
    }
    for (const added of additions(to)) {
      if (added.after && !this.#counterpart(added.after, from)) yield added;
    }
  }

  /** The leaf is the cache's own. Nothing trims the cache before the change has been decoded. */
  #counterpart(entry: LeafEntry, other: StoredCollection): LeafEntry | undefined {
    const binding = this.#binding;
    const key = binding.encodeKey(other, binding.keyAt(entry.leaf, entry.index));
    const leaf = other.find(key);
    return leaf && { leaf, index: other.foundIndex };
  }

  #valueTest(
    from: StoredCollection,
    to: StoredCollection,
  ): (before: LeafEntry, after: LeafEntry) => boolean {
    const binding = this.#binding;
    const shared = Math.min(from.shapes.length, to.shapes.length);
    // An object names its shape by number, and these two lists give one number two meanings.
    if (!equalBytes(from.shapes.subarray(0, shared), to.shapes.subarray(0, shared))) {
      const alone = (collection: StoredCollection, { leaf, index }: LeafEntry): Uint8Array => {
        const value = binding.valueAt(collection, leaf, index);
        return binding.appendValue(value, new ByteWriter(), undefined).view();
      };
      return (a: LeafEntry, b: LeafEntry): boolean => equalBytes(alone(from, a), alone(to, b));
    }
    return (a: LeafEntry, b: LeafEntry): boolean =>
      samePayload(a, b) ||
      // Two versions of zlib may deflate one value differently.
      (binding.spec.compress
        ? equalBytes(
            binding.valueBytesAt(from, a.leaf, a.index),
            binding.valueBytesAt(to, b.leaf, b.index),
          )
        : from.largeValueAt(a.leaf, a.index)?.hasSameBytes(to.largeValueAt(b.leaf, b.index)) ===
          true);
  }

  #valueOf(collection: StoredCollection | undefined, entry: LeafEntry | undefined): V | undefined {
    return collection && entry && this.#binding.valueAt(collection, entry.leaf, entry.index);
  }
}

function* additions(collection: StoredCollection): Generator<Difference, void> {
  for (const { before } of collection.diff(undefined)) yield { before: undefined, after: before };
}
