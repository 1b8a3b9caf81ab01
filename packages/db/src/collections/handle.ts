import { invalid, type KeyRange, renderValue, requireFunction, WHOLE_RANGE } from '@treering/core';
import type { CollectionKind, StoredCollection, StoreTransaction } from '@treering/store';
import type { Change, Scan } from '../api/collection';
import type { Snapshot, Transaction } from '../api/database';
import { diffCollection } from '../history/diff';
import { scopeOf } from '../scopes/owner';
import type { Scope } from '../scopes/scope';
import type { Binding, Projection } from './binding';
import { describeCollection } from './display/display';
import { dumpCollection } from './display/dump';
import { RangeScan } from './scan';

/** What all collections share: a binding, which says how, in a scope, which says where. */
export abstract class Handle<K, V, B extends Binding<K, V> = Binding<K, V>> {
  // Truly private, or JSON.stringify and loggers would walk from a handle to the password.
  readonly #scope: Scope;
  readonly #binding: B;

  constructor(scope: Scope, binding: B) {
    this.#scope = scope;
    this.#binding = binding;
  }

  protected get scope(): Scope {
    return this.#scope;
  }

  protected get binding(): B {
    return this.#binding;
  }

  get name(): string {
    return this.binding.name;
  }

  get kind(): CollectionKind {
    return this.binding.spec.kind;
  }

  get size(): number {
    return this.scope.read(this.binding, ({ tree }: StoredCollection): number => tree.size);
  }

  in(place: Transaction | Snapshot): this {
    const scope = this.#scopeOf(place, 'in()', 'a snapshot or a transaction');
    scope.read(this.binding, (): void => {});
    const SameKind = this.constructor as new (scope: Scope, binding: B) => this;
    return new SameKind(scope, this.binding);
  }

  clear(): void {
    this.scope.write(
      this.binding,
      ({ tree }: StoredCollection, { editor }: StoreTransaction): void => editor.clear(tree),
    );
  }

  diff(from: Snapshot, to: Snapshot): Scan<Change<K, V>> {
    const scopeAt = (end: Snapshot): Scope => this.#scopeOf(end, 'diff()', 'two snapshots');
    return diffCollection(this.binding, scopeAt(from), scopeAt(to));
  }

  dump(): string {
    return dumpCollection(this.scope, this.binding);
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return describeCollection(this.scope, this.binding);
  }

  protected scan<T>(project: Projection<T>, range: KeyRange = WHOLE_RANGE): Scan<T> {
    return new RangeScan(this.scope, this.binding, range, project);
  }

  /** Calls back as `Map` and `Set` do. */
  protected visit<A, B>(
    pairs: () => Iterable<readonly [A, B]>,
    callback: (value: B, key: A, collection: this) => void,
    thisArg: unknown,
  ): void {
    requireFunction(callback, 'forEach()');
    for (const [key, value] of pairs()) callback.call(thisArg, value, key, this);
  }

  #scopeOf(place: unknown, call: string, wanted: string): Scope {
    const scope = scopeOf(place);
    if (scope === undefined) {
      throw invalid(`${call} takes ${wanted}, not ${renderValue(place)}`);
    }
    if (scope.manager === this.scope.manager) return scope;
    throw invalid(
      `${renderValue(this.name)} comes from another open() than the argument of ${call}; ` +
        'ask that database, snapshot or transaction for the collection',
    );
  }
}
