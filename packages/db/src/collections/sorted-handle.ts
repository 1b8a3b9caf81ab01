import {
  type ByteWriter,
  encodeRange,
  type KeyRange,
  type Node,
  positionsOf,
  requireDefinedBounds,
  requireIndex,
  requireKey,
  TreeCursor,
  WHOLE_RANGE,
} from '@treering/core';
import type { StoredCollection, StoreTransaction } from '@treering/store';
import type { Cursor, Range, Scan } from '../api/collection';
import type { Binding } from './binding';
import { type CursorSubject, SortedCursor } from './cursor';
import { Handle } from './handle';

/** The calls of a sorted collection whose entries are of type `E`. Each is a matter of positions. */
export abstract class SortedHandle<K, V, E, B extends Binding<K, V> = Binding<K, V>> extends Handle<
  K,
  V,
  B
> {
  protected abstract entryAt(collection: StoredCollection, leaf: Node, index: number): E;

  count(range?: Range<K>): number {
    return this.countIn(this.keyRange(range));
  }

  at(index: number): E | undefined {
    requireIndex(index);
    const reverse = index < 0;
    return this.firstIn({ ...WHOLE_RANGE, reverse, offset: reverse ? -index - 1 : index });
  }

  rank(key: K): number {
    return this.count({ lt: requireKey(key) });
  }

  first(): E | undefined {
    return this.at(0);
  }

  last(): E | undefined {
    return this.at(-1);
  }

  floor(key: K): E | undefined {
    return this.firstIn(this.keyRange({ lte: requireKey(key), reverse: true }));
  }

  ceiling(key: K): E | undefined {
    return this.firstIn(this.keyRange({ gte: requireKey(key) }));
  }

  lower(key: K): E | undefined {
    return this.firstIn(this.keyRange({ lt: requireKey(key), reverse: true }));
  }

  higher(key: K): E | undefined {
    return this.firstIn(this.keyRange({ gt: requireKey(key) }));
  }

  keys(range?: Range<K>): Scan<K> {
    const { binding } = this;
    return this.scan(
      (_: StoredCollection, leaf: Node, index: number): K => binding.keyAt(leaf, index),
      this.keyRange(range),
    );
  }

  cursor(): Cursor<K, E> {
    return new SortedCursor(this.scope, this.cursorSubject());
  }

  deleteRange(range: Range<K>): number {
    return this.deleteIn(this.keyRange(requireDefinedBounds(range)));
  }

  /** A range of the caller's keys as a range of the tree's. */
  protected keyRange(range: Range<K> | undefined): KeyRange {
    const { binding } = this;
    return encodeRange(range, binding.keyCoder, (key: K, out: ByteWriter) =>
      binding.appendBound(key, out),
    );
  }

  protected cursorSubject(): CursorSubject<K, E> {
    return {
      target: this.binding,
      project: this.entryAt.bind(this),
      keyRange: (range: Range<K>): KeyRange => {
        Object.values(range).forEach(requireKey);
        return this.keyRange(range);
      },
    };
  }

  protected countIn(range: KeyRange): number {
    return this.scope.read(this.binding, ({ tree }: StoredCollection): number => {
      const [from, to] = positionsOf(new TreeCursor(tree), range);
      return to - from;
    });
  }

  protected firstIn(range: KeyRange): E | undefined {
    return this.scope.read(this.binding, (collection: StoredCollection): E | undefined => {
      const cursor = new TreeCursor(collection.tree);
      const [from, to] = positionsOf(cursor, range);
      if (from === to) return undefined;
      const { leaf, index } = cursor.moveTo(range.reverse ? to - 1 : from);
      return this.entryAt(collection, leaf, index);
    });
  }

  protected deleteIn(range: KeyRange): number {
    return this.scope.write(
      this.binding,
      ({ tree }: StoredCollection, { editor }: StoreTransaction) => {
        const [from, to] = positionsOf(new TreeCursor(tree), range);
        editor.removeBetween(tree, from, to);
        return to - from;
      },
    );
  }
}
