// Changes to a collection that has indexes or deadlines.
//
// Each first does all that can be refused: it computes keys, and tests those that must be unique.
// Only then does it edit, as one edit, so that the trees are never committed out of step.
import {
  type ByteSpan,
  compareBytes,
  invalid,
  type KeyRange,
  NO_BYTES,
  positionsOf,
  spanOf,
  TreeringError,
  WHOLE_RANGE,
} from '@treering/core';
import { labelOf } from '@treering/kinds';
import type { ScratchFile, StoreTransaction, ValueSink } from '@treering/store';
import type { AttachedCollection, BuiltIndex } from '../attached/attached';
import { encodeDeadline, scheduleKey } from '../attached/deadlines';
import type { Backlog } from './backlog';
import { type BulkWriter, IndexFiller, writerFor } from './index-filler';
import { Sorter } from './sorter';

/** What a leaf keeps beside a set's key or a table's pair. */
export const NO_VALUE: ByteSpan = spanOf(NO_BYTES);

/** What one write does to one index. */
interface IndexChange {
  readonly index: BuiltIndex;
  readonly removed: readonly Uint8Array[];
  readonly added: readonly Uint8Array[];
}

export class AttachedEdits {
  readonly #transaction: StoreTransaction;
  readonly #collection: AttachedCollection;
  /** New entries of an index that is not unique may wait here, as no new record reads them. */
  readonly #backlog: Backlog | undefined;

  constructor(transaction: StoreTransaction, collection: AttachedCollection, backlog?: Backlog) {
    collection.requireWritable();
    this.#transaction = transaction;
    this.#collection = collection;
    this.#backlog = backlog;
  }

  /** Says whether the key is new. */
  set(
    key: ByteSpan,
    value: ByteSpan,
    deadlineMs: number = this.#collection.defaultDeadlineMs,
  ): boolean {
    const collection = this.#collection;
    const record = collection.spelt(key);
    const primary = collection.primaryOf(record);
    const changes = this.#changesTo(record, primary, value);
    for (const { index, added } of changes)
      for (const entry of added) this.#claim(index, spanOf(entry));
    let isNew = false;
    this.#transaction.asOneEdit((): void => {
      isNew = this.#transaction.set(collection.stored, record, value);
      this.#apply(changes, primary);
      this.setDeadline(record, deadlineMs);
    });
    return isNew;
  }

  setStreamed(key: ByteSpan, value: ValueSink): void {
    const { stored, indexes, defaultDeadlineMs } = this.#collection;
    if (indexes.length > 0)
      throw invalid('an index was declared in the middle of a stream; store it again');
    const record = this.#collection.spelt(key);
    this.#transaction.asOneEdit((): void => {
      this.#transaction.setStreamed(stored, record, value);
      this.setDeadline(record, defaultDeadlineMs);
    });
  }

  /** Says whether the key was there and had not expired. */
  delete(key: ByteSpan): boolean {
    const { stored, deadlines } = this.#collection;
    const record = this.#collection.spelt(key);
    const isExpired = deadlines?.hasPassed(record) ?? false;
    const detach = this.#planDetaching(record);
    let wasThere = false;
    this.#transaction.asOneEdit((): void => {
      wasThere = this.#transaction.delete(stored, record);
      detach();
    });
    return wasThere && !isExpired;
  }

  /** Returns how many entries went that had not expired. It needs a savepoint around it. */
  deleteRange(range: KeyRange): number {
    const collection = this.#collection;
    const { stored, indexes, deadlines, size } = collection;
    const [from, to] = positionsOf(stored.entries.cursor(), this.#withoutPaging(range));
    if (to - from === stored.size) {
      const attached = deadlines ? [deadlines.byKey, deadlines.schedule] : [];
      for (const each of [stored, ...attached, ...indexes.map((index) => index.stored)]) {
        this.#transaction.deleteRange(each, 0, each.size);
      }
      return size;
    }
    let count = 0;
    for (let position = from; position < to; position++) {
      // An edit to any collection may merge the log into the trees, so no cursor is kept across one.
      const { leaf, index } = stored.entries.cursor().moveTo(position);
      const record = collection.recordAt(leaf, index);
      if (!deadlines?.hasPassed(record)) count++;
      this.#planDetaching(record)();
    }
    this.#transaction.deleteRange(stored, from, to);
    return count;
  }

  /** With `Infinity`, it takes the deadline away. */
  setDeadline(record: ByteSpan, deadlineMs: number): void {
    const { deadlines } = this.#collection;
    const oldMs = deadlines?.of(record);
    if (deadlines === undefined || oldMs === undefined || oldMs === deadlineMs) return;
    const [transaction, { byKey, schedule }] = [this.#transaction, deadlines];
    transaction.asOneEdit((): void => {
      if (oldMs < Infinity) transaction.delete(schedule, scheduleKey(oldMs, record));
      if (deadlineMs === Infinity) return void transaction.delete(byKey, record);
      transaction.set(byKey, record, encodeDeadline(deadlineMs));
      transaction.set(schedule, scheduleKey(deadlineMs, record), NO_VALUE);
    });
  }

  /** Deletes the entries that expired first, and returns how many. */
  sweep(mostEntries: number): number {
    const { deadlines } = this.#collection;
    const count = Math.min(deadlines?.expiredCount ?? 0, mostEntries);
    for (let done = 0; deadlines && done < count; done++) this.delete(deadlines.at(0)[0]);
    return count;
  }

  /**
   * Takes a load's entries in order. Those of the indexes are sorted and added afterwards, so it is
   * the outcome that must be unique, not each step. It needs a savepoint around it.
   */
  beginLoad(scratch: ScratchFile): BulkWriter {
    const [transaction, collection] = [this.#transaction, this.#collection];
    const { stored, indexes, deadlines, defaultDeadlineMs } = collection;
    if (indexes.some(({ layout }: BuiltIndex): boolean => layout.declaration.unique))
      this.sweep(Infinity);
    const isEmpty = stored.size === 0;
    const filler = new IndexFiller(collection, indexes, scratch);
    const pendingDeadlines =
      deadlines && defaultDeadlineMs < Infinity ? new Sorter(undefined, scratch) : undefined;
    const writer = writerFor(transaction, stored);
    return {
      set: (key: ByteSpan, value: ByteSpan): void => {
        const record = isEmpty ? key : collection.spelt(key);
        if (indexes.length > 0) filler.add(collection.primaryOf(record), value);
        if (!isEmpty) this.#planDetaching(record)();
        pendingDeadlines?.add(record, NO_VALUE);
        writer.set(record, value);
      },
      finish: (): void => {
        writer.finish();
        filler.finish(transaction);
        while (pendingDeadlines?.next()) this.setDeadline(pendingDeadlines.key, defaultDeadlineMs);
      },
    };
  }

  #changesTo(record: ByteSpan, primary: Uint8Array, value: ByteSpan | undefined): IndexChange[] {
    const collection = this.#collection;
    const { indexes } = collection;
    if (indexes.length === 0) return [];
    const before = collection.storedValueOf(record);
    const old = collection.entriesInEach(indexes, primary, before);
    const next = collection.entriesInEach(indexes, primary, value);
    if (before !== undefined) this.#backlog?.settle();
    return indexes.map((index: BuiltIndex, at: number): IndexChange => {
      if (index.layout.readFields === undefined) requireEntries(index, old[at]);
      return { index, removed: without(old[at], next[at]), added: without(next[at], old[at]) };
    });
  }

  #apply(changes: readonly IndexChange[], primary: Uint8Array): void {
    for (const { index, removed, added } of changes) {
      const { layout, stored } = index;
      for (const entry of removed) this.#transaction.delete(stored, spanOf(entry));
      const target = (layout.declaration.unique ? undefined : this.#backlog) ?? this.#transaction;
      for (const entry of added)
        target.set(stored, spanOf(entry), spanOf(layout.payloadFor(primary)));
    }
  }

  /** Returns the edits that take a record out of all that is attached. */
  #planDetaching(record: ByteSpan): () => void {
    const primary = this.#collection.primaryOf(record);
    const changes = this.#changesTo(record, primary, undefined);
    return (): void => {
      this.#apply(changes, primary);
      this.setDeadline(record, Infinity);
    };
  }

  /** A record that has expired gives up its unique key, and is swept to make room. */
  #claim({ layout, stored }: BuiltIndex, entry: ByteSpan): void {
    const leaf = layout.declaration.unique ? stored.find(entry) : undefined;
    if (leaf === undefined) return;
    const holder = this.#collection.recordOf(layout.primaryAt(stored, leaf, stored.foundIndex));
    if (!this.#collection.deadlines?.hasPassed(holder)) throw layout.taken(entry);
    this.delete(holder);
  }

  /** An offset and a limit count the entries that have not expired, so they are turned into keys. */
  #withoutPaging(range: KeyRange): KeyRange {
    if (range.offset === 0 && range.limit === Infinity) return range;
    const cursor = this.#collection.entries.cursor();
    const [from, to] = positionsOf(cursor, range);
    if (from === to) return { ...WHOLE_RANGE, limit: 0 };
    const [lower, upper] = [from, to - 1].map((position: number) => [
      {
        key: this.#collection.recordAt(cursor.moveTo(position).leaf, cursor.index),
        inclusive: true,
      },
    ]);
    return { ...WHOLE_RANGE, lower, upper };
  }
}

/** A function that has changed would leave entries behind that nothing can find again. */
function requireEntries({ layout, stored }: BuiltIndex, entries: readonly Uint8Array[]): void {
  if (entries.every((entry: Uint8Array): boolean => stored.find(spanOf(entry)) !== undefined))
    return;
  throw new TreeringError(
    'MISMATCH',
    `${labelOf(layout.name)} was built by a function that gave other keys; raise its version`,
  );
}

/** Both lists are sorted. */
function without(
  entries: readonly Uint8Array[],
  others: readonly Uint8Array[],
): readonly Uint8Array[] {
  if (entries.length === 0 || others.length === 0) return entries;
  let at = 0;
  return entries.filter((entry: Uint8Array): boolean => {
    while (at < others.length && compareBytes(others[at], entry) < 0) at++;
    return at === others.length || compareBytes(others[at], entry) !== 0;
  });
}
