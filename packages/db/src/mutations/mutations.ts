// The one way in which a collection changes. Whatever must follow every change attaches here.
import {
  type ByteSpan,
  ByteWriter,
  invalid,
  type KeyRange,
  positionsOf,
  renderValue,
  TreeringError,
} from '@treering/core';
import { attachedName, type Part } from '@treering/kinds';
import type { StoredCollection, StoreTransaction, ValueSink } from '@treering/store';
import { AttachedCollection } from '../attached/attached';
import { type Declarations, declarationsIn, partsOf } from '../attached/declarations';
import type { Clock, Owner } from '../attached/supplies';
import { storedOf, Unexpired } from '../attached/unexpired';
import { AttachedEdits, NO_VALUE } from './attached-edits';
import { Backlog } from './backlog';
import { redeclare } from './redeclare';
import type { Sorter } from './sorter';

/** The calls that change which collections and tags there are. */
type CatalogChanges = Pick<StoreTransaction, 'create' | 'tag' | 'untag' | 'restore'>;

/** The changes that one transaction can make. Keys and values are bytes, as they are stored. */
export class Mutations {
  readonly backlog: Backlog;
  readonly #transaction: StoreTransaction;

  constructor(transaction: StoreTransaction, cacheBytes: number) {
    this.#transaction = transaction;
    this.backlog = new Backlog(transaction, cacheBytes);
  }

  get catalog(): CatalogChanges {
    return this.#transaction;
  }

  /** Says whether the key is new. Without a deadline, the entry gets the collection's lifetime. */
  set(collection: StoredCollection, key: ByteSpan, value: ByteSpan, deadlineMs?: number): boolean {
    if (collection instanceof Unexpired)
      return this.#attached(collection).set(key, value, deadlineMs);
    return this.#transaction.set(collection, key, value);
  }

  /** A `set` that says nothing, and so may wait in the backlog. Only a blind write may call it. */
  put(collection: StoredCollection, key: ByteSpan, value: ByteSpan, deadlineMs?: number): void {
    if (collection.order !== undefined) {
      this.backlog.settle();
      this.set(collection, key, value, deadlineMs);
    } else if (collection instanceof Unexpired) {
      this.#attached(collection, this.backlog).set(key, value, deadlineMs);
    } else this.backlog.set(collection, key, value);
  }

  /** A key that is there already is left alone, so that nothing is committed. */
  add(collection: StoredCollection, key: ByteSpan): boolean {
    return !collection.find(key) && this.set(collection, key, NO_VALUE);
  }

  /** Says whether the key was there. */
  delete(collection: StoredCollection, key: ByteSpan): boolean {
    if (collection instanceof Unexpired) return this.#attached(collection).delete(key);
    return this.#transaction.delete(collection, key);
  }

  /** Returns how many entries the range held. */
  deleteRange(collection: StoredCollection, range: KeyRange): number {
    if (collection instanceof Unexpired) {
      return this.#undoable((): number => this.#attached(collection).deleteRange(range));
    }
    const [from, to] = positionsOf(collection.entries.cursor(), range);
    this.#transaction.deleteRange(collection, from, to);
    return to - from;
  }

  /**
   * Edits once for each item, and returns how many of the edits said that they changed something. If
   * one throws, all are undone, even where the caller goes on to commit.
   */
  all<T>(items: Iterable<T>, edit: (item: T) => boolean): number {
    return this.#undoable((): number => {
      let changes = 0;
      for (const item of items) if (edit(item)) changes++;
      return changes;
    });
  }

  /** For a key that is there. */
  setDeadline(collection: AttachedCollection, key: ByteSpan, deadlineMs: number): void {
    this.#attached(collection).setDeadline(collection.spelt(key), deadlineMs);
  }

  /** Deletes the entries that expired first, and returns how many. */
  sweep(collection: StoredCollection, mostEntries: number): number {
    const isDue = collection instanceof Unexpired && collection.deadlines?.expiredCount;
    return isDue ? this.#attached(collection).sweep(mostEntries) : 0;
  }

  /** Replaces a collection's declarations, and builds the `wanted` indexes: all or nothing. */
  redeclare(owner: Owner, clock: Clock, next: Declarations, wanted: readonly string[]): void {
    this.#undoable((): void => redeclare(this.#transaction, owner, clock, next, wanted));
  }

  /** With all that is attached to it. */
  drop(name: string): void {
    this.#withAttached(name, (collection: StoredCollection, nameUnder: (owner: string) => string) =>
      this.#transaction.drop(nameUnder(name), collection),
    );
  }

  rename(from: string, to: string): void {
    this.#withAttached(from, (collection: StoredCollection, nameUnder: (owner: string) => string) =>
      this.#transaction.rename(nameUnder(from), nameUnder(to), collection),
    );
  }

  /** The bulk path for one value. Append its pieces, and then pass it to `setStreamed`. */
  beginValue(collection: StoredCollection): ValueSink | HeldValue {
    const isIndexed = collection instanceof AttachedCollection && collection.indexes.length > 0;
    return isIndexed ? new HeldValue() : this.#transaction.beginValue();
  }

  setStreamed(collection: StoredCollection, key: ByteSpan, value: ValueSink | HeldValue): void {
    if (value instanceof HeldValue) this.set(collection, key, value);
    else if (collection instanceof Unexpired) this.#attached(collection).setStreamed(key, value);
    else this.#transaction.setStreamed(collection, key, value);
  }

  /** The bulk path for many entries. It yields at each stride, and undoes all unless it ends. */
  *load(owner: Owner, clock: Clock, sorted: Sorter): Generator<void, void> {
    const transaction = this.#transaction;
    // Only now, since an index may have been declared while the entries came in.
    const collection = owner.resolve(transaction.catalog, clock);
    const stride = new Stride();
    const edits = collection instanceof Unexpired ? this.#attached(collection) : undefined;
    let isWhole = false;
    // The caller may swallow an error and commit the rest of its transaction.
    transaction.beginSavepoint();
    try {
      const loader = edits?.beginLoad(sorted.scratch) ?? transaction.beginLoad(collection);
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
    if (!isBroken && catalog.find(name) === storedOf(collection)) return;
    throw invalid(`${renderValue(name)} was dropped or renamed, or a change failed, during a load`);
  }

  #attached(collection: Unexpired, backlog?: Backlog): AttachedEdits {
    if (collection instanceof AttachedCollection)
      return new AttachedEdits(this.#transaction, collection, backlog);
    throw invalid('an index follows its collection, and cannot be changed by itself');
  }

  /** If `edits` throws, all of them are undone. */
  #undoable<T>(edits: () => T): T {
    const transaction = this.#transaction;
    let result: T;
    transaction.beginSavepoint();
    try {
      result = edits();
    } catch (error) {
      transaction.rollbackSavepoint();
      throw error;
    }
    transaction.releaseSavepoint();
    return result;
  }

  #withAttached(
    name: string,
    change: (collection: StoredCollection, nameUnder: (owner: string) => string) => void,
  ): void {
    const { catalog } = this.#transaction;
    const namers = [
      (owner: string): string => owner,
      ...partsOf(declarationsIn(catalog, name)).map(
        (part: Part) =>
          (owner: string): string =>
            attachedName(owner, ...part),
      ),
    ];
    this.#transaction.asOneEdit((): void => {
      for (const nameUnder of namers) {
        const collection = catalog.find(nameUnder(name));
        if (collection !== undefined) change(collection, nameUnder);
      }
    });
  }
}

/** A streamed value that is gathered in memory, since an index needs all of it. */
class HeldValue extends ByteWriter {
  discard(): void {}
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
