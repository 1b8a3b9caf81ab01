import { type ByteSpan, invalid, renderValue, TreeringError } from '@treering/core';
import type { RecordManager, StoredCollection, StoreTransaction } from '@treering/store';
import type { TaskOptions } from '../api/collection';
import { isAsyncIterable } from '../arguments';
import type { Binding } from '../collections/binding';
import { algorithmOf } from '../collections/kinds';
import type { Scope } from '../scopes/scope';
import { Task } from '../task';
import { ScratchFile } from './scratch-file';
import { Sorter } from './sorter';

/** Progress is reported, and the signal looked at, after so many entries or bytes. */
const STRIDE_ENTRIES = 4096;
const STRIDE_BYTES = 1024 * 1024;

/** Adds entries in bulk. The count comes in a promise if they come from an async iterable. */
export function loadEntries<K, V>(
  scope: Scope,
  binding: Binding<K, V>,
  entries: Iterable<readonly [K, V]> | AsyncIterable<readonly [K, V]>,
  options?: TaskOptions,
): number | Promise<number> {
  const source = Object(entries) as typeof entries;
  if (isAsyncIterable<readonly [K, V]>(source)) return loadAsync(scope, binding, source, options);
  if (!(Symbol.iterator in source)) {
    throw invalid(`load() takes an iterable or an async iterable, not ${renderValue(entries)}`);
  }
  const task = new Task('load()', options);
  return scope.write(binding, (collection: StoredCollection, transaction: StoreTransaction) => {
    const load = new Load({ manager: scope.manager, binding, collection, transaction, task });
    try {
      for (const entry of source) load.take(entry);
      while (!load.steps.next().done);
      return load.count;
    } finally {
      load.close();
    }
  });
}

async function loadAsync<K, V>(
  outer: Scope,
  binding: Binding<K, V>,
  source: AsyncIterable<readonly [K, V]>,
  options: TaskOptions | undefined,
): Promise<number> {
  const task = new Task('load()', options);
  return outer.writeAsync(async (scope: Scope): Promise<number> => {
    const load = scope.write(
      binding,
      (collection: StoredCollection, transaction: StoreTransaction) =>
        new Load({ manager: scope.manager, binding, collection, transaction, task }),
    );
    const requireOpen = (): void => scope.read(binding, (): void => {});
    const takeAll = async (): Promise<void> => {
      for await (const entry of source) {
        // After an abort, the load has ended without waiting for this entry.
        task.throwIfAborted();
        requireOpen();
        if (load.take(entry) && task.isPauseDue) await task.pause();
      }
    };
    try {
      await task.unlessAborted(takeAll());
      for (requireOpen(); !load.steps.next().done; requireOpen()) {
        // The caller's own transaction may be used during a pause, and must not be seen half built.
        if (scope !== outer && task.isPauseDue) await task.pause();
      }
      return load.count;
    } finally {
      load.close();
    }
  });
}

interface LoadContext<K, V> {
  readonly manager: RecordManager;
  readonly binding: Binding<K, V>;
  readonly collection: StoredCollection;
  readonly transaction: StoreTransaction;
  readonly task: Task;
}

/** One load. It takes and sorts all entries first, so the source sees the collection unchanged. */
class Load<K, V> {
  count: number = 0;
  /** Writes what was taken, a stride at each step. */
  readonly steps: Generator<void, void> = this.#write();
  readonly #context: LoadContext<K, V>;
  readonly #scratch: ScratchFile;
  readonly #sorter: Sorter;
  #strideEntries: number = 0;
  #strideBytes: number = 0;

  constructor(context: LoadContext<K, V>) {
    const { manager, binding } = context;
    this.#context = context;
    this.#scratch = new ScratchFile(manager.path, manager.nodes.records.cipher);
    this.#sorter = new Sorter(binding.order, this.#scratch);
  }

  /** Says whether a stride has ended. */
  take(entry: readonly [K, V]): boolean {
    const [key, value] = this.#encode(entry);
    this.#sorter.add(key, value);
    this.count++;
    if (!this.#endsStride(value.length)) return false;
    this.#context.task.report('read', this.count, undefined);
    return true;
  }

  /** Undoes whatever has been written, unless the steps have run to their end. */
  close(): void {
    try {
      this.steps.return();
    } finally {
      this.#scratch.close();
    }
  }

  *#write(): Generator<void, void> {
    const { manager, collection, transaction, task } = this.#context;
    const sorter = this.#sorter;
    task.report('read', this.count, this.count);
    this.#requireSameCollection();
    let isWhole = false;
    // The caller may swallow an error and commit the rest of its transaction.
    transaction.beginSavepoint();
    try {
      const rewriter = algorithmOf(collection.spec).rewriter(transaction, collection.tree);
      while (sorter.next()) {
        rewriter.put(sorter.key, transaction.draft.payloadFor(sorter.value));
        if (!this.#endsStride(sorter.value.length)) continue;
        this.#reportWritten();
        yield;
      }
      this.#reportWritten();
      rewriter.finish();
      isWhole = true;
    } finally {
      if (isWhole) transaction.releaseSavepoint();
      else if (manager.writer?.transaction === transaction) transaction.rollbackSavepoint();
    }
  }

  #encode(entry: readonly [K, V]): [ByteSpan, ByteSpan] {
    const { binding, collection } = this.#context;
    try {
      if (Array.isArray(entry) && entry.length === 2) {
        return binding.encodeEntry(collection, entry[0] as K, entry[1] as V);
      }
      throw invalid(`it must be a [key, value] pair, not ${renderValue(entry)}`);
    } catch (error) {
      throw new TreeringError(
        error instanceof TreeringError ? error.code : 'INVALID',
        `nothing was loaded into ${renderValue(binding.name)}, because of the entry at index ` +
          `${this.count}: ${error instanceof Error ? error.message : renderValue(error)}`,
        { cause: error },
      );
    }
  }

  /** The source is the caller's code, and may have done anything to the transaction. */
  #requireSameCollection(): void {
    const { manager, binding, collection, transaction } = this.#context;
    if (manager.writer?.transaction !== transaction) {
      throw new TreeringError('CLOSED', 'the transaction ended in the middle of a load');
    }
    if (transaction.isBroken || transaction.catalog.find(binding.name) !== collection) {
      throw invalid(
        `${renderValue(binding.name)} was dropped or renamed, or a change failed, during a load`,
      );
    }
  }

  /** The tree is being rebuilt, so the listener is held to reading, as a codec is. */
  #reportWritten(): void {
    const { manager, task } = this.#context;
    manager.nodes.cache.suspensions++;
    try {
      task.report('write', this.#sorter.takenCount, this.count);
    } finally {
      manager.nodes.cache.suspensions--;
    }
    this.#requireSameCollection();
  }

  #endsStride(sizeBytes: number): boolean {
    this.#strideBytes += sizeBytes;
    if (++this.#strideEntries < STRIDE_ENTRIES && this.#strideBytes < STRIDE_BYTES) return false;
    this.#strideEntries = this.#strideBytes = 0;
    return true;
  }
}
