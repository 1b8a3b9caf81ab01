import { ByteWriter, type KeyRange, type Node, WHOLE_RANGE } from '@treering/core';
import type { StoredCollection } from '@treering/store';
import type { Entry } from '../../api/collection';
import type { TableCursor } from '../../api/table';
import type { Scope } from '../../scopes/scope';
import { type CursorSubject, SortedCursor } from '../cursor';
import { AFTER_VALUES, BEFORE_VALUES, boundBeside, type Side } from './pair';
import type { TableBinding } from './table-binding';

/** A cursor over pairs that can also step over all the values of a key. */
export class PairCursor<K, V> extends SortedCursor<K, Entry<K, V>> implements TableCursor<K, V> {
  readonly #binding: TableBinding<K, V>;
  /** The pair last given or sought, or empty between keys. The caller may edit its decoded copy. */
  readonly #pair: ByteWriter;

  constructor(scope: Scope, binding: TableBinding<K, V>, subject: CursorSubject<K, Entry<K, V>>) {
    const pair = new ByteWriter();
    super(scope, {
      ...subject,
      project(collection: StoredCollection, leaf: Node, index: number): Entry<K, V> {
        const entry = subject.project(collection, leaf, index);
        leaf.keyInto(index, pair);
        return entry;
      },
    });
    this.#binding = binding;
    this.#pair = pair;
  }

  override seek(key: K, ...value: [value?: V]): this {
    if (value.length === 0) return super.seek(key).#leaveKey();
    const { bytes, length } = this.#binding.encodePair(key, value[0] as V);
    this.#placeBefore(new ByteWriter().append(bytes, 0, length));
    this.#pair.reset().append(bytes, 0, length);
    return this;
  }

  override beforeFirst(): this {
    return super.beforeFirst().#leaveKey();
  }

  override afterLast(): this {
    return super.afterLast().#leaveKey();
  }

  override next(): Entry<K, V> | undefined {
    return super.next() ?? void this.#leaveKey();
  }

  override prev(): Entry<K, V> | undefined {
    return super.prev() ?? void this.#leaveKey();
  }

  nextKey(): Entry<K, V> | undefined {
    return this.#skipValues(AFTER_VALUES).next();
  }

  prevKey(): Entry<K, V> | undefined {
    return this.#skipValues(BEFORE_VALUES).prev();
  }

  #skipValues(side: Side): this {
    return this.#pair.length === 0 ? this : this.#placeBefore(boundBeside(this.#pair, side));
  }

  #placeBefore(key: ByteWriter): this {
    const behind: KeyRange = { ...WHOLE_RANGE, upper: [{ key, inclusive: false }] };
    return this.placeBetween(behind, { ...WHOLE_RANGE, lower: [{ key, inclusive: true }] });
  }

  #leaveKey(): this {
    this.#pair.reset();
    return this;
  }
}
