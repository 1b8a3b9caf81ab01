// The bulk path into indexes, for loads and builds.
import { type ByteSpan, spanOf } from '@treering/core';
import type { ScratchFile, StoredCollection, StoreTransaction } from '@treering/store';
import type { AttachedCollection, BuiltIndex } from '../attached/attached';
import { Sorter } from './sorter';

export type BulkWriter = ReturnType<StoreTransaction['beginLoad']>;

/** Nothing can be looked up in a tree while it is being packed, so only an empty one is. */
export function writerFor(transaction: StoreTransaction, stored: StoredCollection): BulkWriter {
  if (stored.size === 0) return transaction.beginLoad(stored);
  return {
    set: (key: ByteSpan, value: ByteSpan): void => void transaction.set(stored, key, value),
    finish(): void {},
  };
}

/** Adds many records to indexes in bounded memory. */
export class IndexFiller {
  readonly #collection: AttachedCollection;
  readonly #indexes: readonly BuiltIndex[];
  readonly #sorters: readonly Sorter[];

  constructor(
    collection: AttachedCollection,
    indexes: readonly BuiltIndex[],
    scratch: ScratchFile,
  ) {
    this.#collection = collection;
    this.#indexes = indexes;
    this.#sorters = indexes.map((): Sorter => new Sorter(undefined, scratch));
  }

  add(primary: Uint8Array, value: ByteSpan): void {
    const entries = this.#collection.entriesInEach(this.#indexes, primary, value);
    this.#indexes.forEach(({ layout }: BuiltIndex, at: number): void => {
      for (const entry of entries[at])
        this.#sorters[at].add(spanOf(entry), spanOf(layout.payloadFor(primary)));
    });
  }

  finish(transaction: StoreTransaction): void {
    this.#indexes.forEach(({ layout, stored }: BuiltIndex, at: number): void => {
      const sorter = this.#sorters[at];
      const mayClash = layout.declaration.unique && stored.size > 0;
      const writer = writerFor(transaction, stored);
      for (let count = 1; sorter.next(); count++) {
        // The sorter gives a repeated key once, and counts each time that it came.
        if (sorter.takenCount > count || (mayClash && stored.find(sorter.key)))
          throw layout.taken(sorter.key);
        writer.set(sorter.key, sorter.value);
      }
      writer.finish();
    });
  }
}
