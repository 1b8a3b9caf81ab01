import { ByteWriter, renderValue, TreeCursor, TreeringError } from '@treering/core';
import type { StoredCollection, StoreTransaction } from '@treering/store';
import { Binding } from '../binding';

/** An end of a deque, as the direction in which places go on from it. */
export const FRONT = -1;
export const BACK = 1;
export type End = typeof FRONT | typeof BACK;

/** Where a transaction took the last item. Places go on from there, so its iterators see new items. */
const emptiedAt = new WeakMap<StoredCollection, number>();

/** A deque is a tree whose keys are places: whole numbers that rise from its front to its back. */
export class DequeBinding<V> extends Binding<number, V> {
  /** `index` is from the front or, if negative, from the back. */
  itemAt(collection: StoredCollection, index: number): V | undefined {
    const at = cursorAt(collection, index);
    return at && this.valueAt(collection, at.leaf, at.index);
  }

  /** Returns the new size. */
  push(collection: StoredCollection, transaction: StoreTransaction, end: End, item: V): number {
    this.requireRoom(collection, 1);
    const outermost = this.#placeAt(collection, end) ?? emptiedAt.get(collection);
    const place = outermost === undefined ? 0 : outermost + end;
    this.store(collection, transaction, ...this.encodeEntry(collection, place, item));
    return collection.tree.size;
  }

  pop(collection: StoredCollection, transaction: StoreTransaction, end: End): V | undefined {
    const at = cursorAt(collection, end === FRONT ? 0 : -1);
    if (at === undefined) return undefined;
    const place = this.keyAt(at.leaf, at.index);
    // Decoded first, so that an item which cannot be read is not lost.
    const item = this.valueAt(collection, at.leaf, at.index);
    this.erase(collection, transaction, this.encodeKey(collection, place));
    if (collection.tree.size === 0) emptiedAt.set(collection, place);
    return item;
  }

  requireRoom(collection: StoredCollection, count: number): void {
    const { size } = collection.tree;
    if (size + count <= capacityOf(collection)) return;
    throw new TreeringError(
      'TOO_LARGE',
      `the deque ${renderValue(this.name)} holds ${size} of at most ${capacityOf(collection)} ` +
        `items, and has no room for ${count} more; offer() waits for room`,
    );
  }

  /** The item as it would come back if it were stored now. */
  copy(item: V): V {
    const { bytes, length } = this.appendValue(item, new ByteWriter(), undefined);
    return this.decode(this.valueCoder, bytes, 0, length);
  }

  #placeAt(collection: StoredCollection, end: End): number | undefined {
    const at = cursorAt(collection, end === FRONT ? 0 : -1);
    return at && this.keyAt(at.leaf, at.index);
  }
}

export function capacityOf({ spec }: StoredCollection): number {
  return spec.capacity || Infinity;
}

function cursorAt({ tree }: StoredCollection, index: number): TreeCursor | undefined {
  const position = index < 0 ? tree.size + index : index;
  return position >= 0 && position < tree.size ? new TreeCursor(tree).moveTo(position) : undefined;
}
