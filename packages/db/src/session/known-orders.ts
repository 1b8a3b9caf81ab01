import type { KeyOrder } from '@treering/core';
import type { CollectionSpec, Store } from '@treering/store';

interface KnownOrder {
  readonly spec: CollectionSpec;
  readonly order: KeyOrder;
}

/** The file does not hold comparators, so the check borrows those that handles have supplied. */
const known = new WeakMap<Store, Map<string, KnownOrder>>();

export function noteOrder(store: Store, name: string, spec: CollectionSpec, order: KeyOrder): void {
  known.set(store, (known.get(store) ?? new Map<string, KnownOrder>()).set(name, { spec, order }));
}

/** For when the name may pass to a collection with another comparator. */
export function forgetOrder(store: Store, name: string): void {
  known.get(store)?.delete(name);
}

export function knownOrder(
  store: Store,
  name: string,
  stored: CollectionSpec,
): KeyOrder | undefined {
  const entry = known.get(store)?.get(name);
  const fields = ['kind', 'keyCodec', 'valueCodec', 'customKeyOrder', 'customValueOrder'] as const;
  return fields.every((field) => entry?.spec[field] === stored[field]) ? entry?.order : undefined;
}
