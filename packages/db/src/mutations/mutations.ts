// The one way in which a collection changes. Whatever must follow every change attaches here.
import {
  type ByteSpan,
  invalid,
  type KeyRange,
  NO_BYTES,
  positionsOf,
  renderValue,
  spanOf,
  TreeringError,
} from '@treering/core';
import type { StoredCollection, StoreTransaction, ValueSink } from '@treering/store';
import type { Sorter } from './sorter';

/** What a leaf keeps beside a set's key or a table's pair. */
export const NO_VALUE: ByteSpan = spanOf(NO_BYTES);

/** The calls that change which collections and tags there are. */
type CatalogChanges = Pick<
  StoreTransaction,
  'create' | 'drop' | 'rename' | 'tag' | 'untag' | 'restore'
>;

/** The changes that one transaction can make. Keys and values are bytes, as they are stored. */
export class Mutations {
  readonly #transaction: StoreTransaction;

  constructor(transaction: StoreTransaction) {
    this.#transaction = transaction;
  }

  get catalog(): CatalogChanges {
    return this.#transaction;
  }

  /** Says whether the key is new. */
  set(collection: StoredCollection, key: ByteSpan, value: ByteSpan): boolean {
    return this.#transaction.set(collection, key, value);
  }

  /** A key that is there already is left alone, so that nothing is committed. */
  add(collection: StoredCollection, key: ByteSpan): boolean {
    return !collection.find(key) && this.set(collection, key, NO_VALUE);
  }

  /** Says whether the key was there. */
  delete(collection: StoredCollection, key: ByteSpan): boolean {
    return this.#transaction.delete(collection, key);
  }

  /** Returns how many entries the range held. */
  deleteRange(collection: StoredCollection, range: KeyRange): number {
    const [from, to] = positionsOf(collection.entries.cursor(), range);
    this.#transaction.deleteRange(collection, from, to);
    return to - from;
  }

  /**
   * Edits once for each item, and returns how many of the edits said that they changed something. If
   * one throws, all are undone, even where the caller goes on to commit.
   */
  all<T>(items: Iterable<T>, edit: (item: T) => boolean): number {
    const transaction = this.#transaction;
    let changes = 0;
    transaction.beginSavepoint();
    try {
      for (const item of items) if (edit(item)) changes++;
    } catch (error) {
      transaction.rollbackSavepoint();
      throw error;
    }
    transaction.releaseSavepoint();
    return changes;
  }

  /** The bulk path for one value. Append its pieces, and then pass it to `setStreamed`. */
  beginValue(): ValueSink {
    return this.#transaction.beginValue();
  }

  setStreamed(collection: StoredCollection, key: ByteSpan, value: ValueSink): void {
    this.#transaction.setStreamed(collection, key, value);
  }

  /** The bulk path for many entries. It yields at each stride, and undoes all unless it ends. */
  *load(collection: StoredCollection, sorted: Sorter): Generator<void, void> {
    const transaction = this.#transaction;
    const stride = new Stride();
    let isWhole = false;
    // The caller may swallow an error and commit the rest of its transaction.
    transaction.beginSavepoint();
    try {
      const loader = transaction.beginLoad(collection);
      while (sorted.next()) {
        loader.set(sorted.key, sorted.value);
        if (stride.endsWith(sorted.value)) yield;
      }
      yield;
      loader.finish();
      isWhole = true;
    } finally {
      if (isWhole) transaction.releaseSavepoint();
      else transaction.rollbackSavepoint();
    }
  }

  /** For after users' code has run, which may have done anything to the transaction. */
  requireUndisturbed(name: string, collection: StoredCollection): void {
    const { isOver, isBroken, catalog } = this.#transaction;
    if (isOver) throw new TreeringError('CLOSED', 'the transaction ended in the middle of a load');
    if (!isBroken && catalog.find(name) === collection) return;
    throw invalid(`${renderValue(name)} was dropped or renamed, or a change failed, during a load`);
  }
}

const STRIDE_ENTRIES = 4096;
const STRIDE_BYTES = 1024 * 1024;

/** Counts out the entries after which a load reports its progress, and may pause. */
export class Stride {
  #entries: number = 0;
  #bytes: number = 0;

  endsWith(value: ByteSpan): boolean {
    this.#bytes += value.length;
    if (++this.#entries < STRIDE_ENTRIES && this.#bytes < STRIDE_BYTES) return false;
    this.#entries = this.#bytes = 0;
    return true;
  }
}
