import type { CollectionSpec, CollectionIndex, Range } from '@treering/db';
import { invalid } from '../errors';
import { type AnyHandle, Collection, type Row } from './collection';

/** An index, which is asked by its own keys and answers with its collection's entries. */
export class IndexCollection extends Collection<AnyIndex> {
  constructor(index: CollectionIndex<unknown, unknown, unknown>, owner: CollectionSpec) {
    // As in a table, a key may have many values. The commands that take an index only read.
    super(index as AnyIndex, { ...owner, kind: 'table', keyCodec: 'key', customKeyOrder: false });
  }

  *rows(range: Range<unknown>): Iterable<Row> {
    for (const [key, value] of this.handle.entries(range)) yield { key, value };
  }

  keys(range: Range<unknown>): Iterable<unknown> {
    return this.handle.keys(range);
  }

  count(range: Range<unknown>): number {
    return this.handle.count(range);
  }

  valuesOf(key: unknown): Iterable<unknown> {
    return this.handle.values({ gte: key, lte: key });
  }

  put(): never {
    throw invalid('an index follows its collection, and cannot be changed by itself');
  }

  remove(): never {
    return this.put();
  }

  protected neighbours(key: unknown): unknown[] {
    const below = this.handle.indexKeys({ lt: key, reverse: true, limit: 1 });
    return [...below, ...this.handle.indexKeys({ gte: key, limit: 1 })];
  }
}

type AnyIndex = CollectionIndex<unknown, unknown, unknown> & AnyHandle;
