// The pieces of text that console.log and dump() share.

import { type Codec, type Node, printable, renderValue } from '@treering/core';
import { type CollectionSpec, linkAt, type StoredCollection } from '@treering/store';
import type { Binding } from '../binding';

const UNITS = {
  tree: ['entry', 'entries'],
  hashMap: ['entry', 'entries'],
  table: ['pair', 'pairs'],
  treeSet: ['key', 'keys'],
  hashSet: ['key', 'keys'],
  deque: ['item', 'items'],
} as const;

/** Such as: table "byCity" (3 pairs) */
export function headline(name: string, { spec, tree }: StoredCollection): string {
  const limit = spec.kind === 'deque' && spec.capacity > 0 ? `, at most ${spec.capacity}` : '';
  return `${spec.kind} ${renderValue(name)} (${counted(tree.size, collectionUnits(spec))}${limit})`;
}

export function collectionUnits({ kind }: CollectionSpec): readonly [string, string] {
  return UNITS[kind];
}

export function counted(count: number, [one, many]: readonly [string, string]): string {
  return `${count} ${count === 1 ? one : many}`;
}

/** One line that is safe to print. A value outside its leaf may be huge, so it is not read. */
export function renderEntry<K, V>(
  binding: Binding<K, V>,
  collection: StoredCollection,
  leaf: Node,
  index: number,
): string {
  const { spec, nodes } = collection;
  const parts: string[] = [];
  // A renderer may read the database, which must not take the leaf away from under us.
  nodes.cache.suspensions++;
  try {
    if (spec.keyCodec) {
      parts.push(render(binding.keyCoder.codec, (): K => binding.keyAt(leaf, index)));
    }
    if (leaf.isExternal(index)) {
      parts.push(`<${linkAt(nodes.records, leaf, index).sizeBytes} bytes stored>`);
    } else if (spec.valueCodec) {
      parts.push(
        render(binding.valueCoder.codec, (): V => binding.valueAt(collection, leaf, index)),
      );
    }
  } finally {
    nodes.cache.suspensions--;
  }
  return parts.join(' => ');
}

function render<T>(codec: Codec<T>, read: () => T): string {
  try {
    const value = read();
    return codec.render === undefined ? renderValue(value) : printable(String(codec.render(value)));
  } catch (error) {
    return renderFailure(error);
  }
}

export function renderFailure(error: unknown): string {
  const message: unknown = (error as Error | undefined)?.message;
  return `[${typeof message === 'string' ? printable(message) : renderValue(error)}]`;
}
