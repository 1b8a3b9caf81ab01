import type { KeyOrder } from '@treering/core';
import type { CollectionSpec, NodeStore } from '@treering/store';

interface KnownOrder {
  readonly spec: CollectionSpec;
  readonly order: KeyOrder;
}

/** The file does not hold comparators, so the check borrows those that handles have supplied. */
const known = new WeakMap<NodeStore, Map<string, KnownOrder>>();

export function noteOrder(
  nodes: NodeStore,
  name: string,
  spec: CollectionSpec,
  order: KeyOrder,
): void {
  known.set(nodes, (known.get(nodes) ?? new Map<string, KnownOrder>()).set(name, { spec, order }));
}

/** For when the name may pass to a collection with another comparator. */
export function forgetOrder(nodes: NodeStore, name: string): void {
  known.get(nodes)?.delete(name);
}

export function knownOrder(
  nodes: NodeStore,
  name: string,
  stored: CollectionSpec,
): KeyOrder | undefined {
  const entry = known.get(nodes)?.get(name);
  const fields = ['kind', 'keyCodec', 'valueCodec', 'customKeyOrder', 'customValueOrder'] as const;
  return fields.every((field) => entry?.spec[field] === stored[field]) ? entry?.order : undefined;
}
