import { type ByteSpan, invalid, renderValue, TreeringError } from '@treering/core';
import type { ScratchFile, StoredCollection } from '@treering/store';
import { Task, type TaskOptions } from '@treering/upkeep';
import { isAsyncIterable, requireList } from '../api/arguments';
import { type Mutations, Stride } from '../mutations/mutations';
import { Sorter } from '../mutations/sorter';
import type { Scope } from '../session/scope';
import type { Binding } from './binding';

/** Adds entries, or a set's keys, in bulk. The count comes in a promise if they come from an async iterable. */
export function loadItems<K, V>(
  scope: Scope,
  binding: Binding<K, V>,
  items: Iterable<unknown> | AsyncIterable<unknown>,
  options?: TaskOptions,
): number | Promise<number> {
  if (isAsyncIterable(items)) return loadAsync(scope, binding, items, options);
  if (binding.spec.valueCodec === '') requireList(items, 'load()');
  if (!(Symbol.iterator in Object(items))) {
    throw invalid(`load() takes an iterable or an async iterable, not ${renderValue(items)}`);
  }
  const task = new Task(scope.store.host, 'load()', options);
  return scope.write(binding, (collection: StoredCollection, mutations: Mutations) => {
    const load = new Load({ scope, binding, collection, mutations, task });
    try {
      for (const item of items) load.take(item);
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
  source: AsyncIterable<unknown>,
  options: TaskOptions | undefined,
): Promise<number> {
  const task = new Task(outer.store.host, 'load()', options);
  return outer.writeAsync(async (scope: Scope): Promise<number> => {
    const load = scope.write(
      binding,
      (collection: StoredCollection, mutations: Mutations) =>
        new Load({ scope, binding, collection, mutations, task }),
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
  readonly scope: Scope;
  readonly binding: Binding<K, V>;
  readonly collection: StoredCollection;
  readonly mutations: Mutations;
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
  readonly #stride: Stride = new Stride();

  constructor(context: LoadContext<K, V>) {
    const { scope, binding } = context;
    this.#context = context;
    this.#scratch = scope.store.scratchFile();
    this.#sorter = new Sorter(binding.order, this.#scratch);
  }

  /** Says whether a stride has ended. */
  take(entry: unknown): boolean {
    const [key, value] = this.#encode(entry);
    this.#sorter.add(key, value);
    this.count++;
    if (!this.#stride.endsWith(value)) return false;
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
    const { scope, binding, collection, mutations, task } = this.#context;
    task.report('read', this.count, this.count);
    mutations.requireUndisturbed(binding.name, collection);
    for (const _ of mutations.load(binding, scope, this.#sorter)) {
      // The tree is being rebuilt, so the listener is held to reading, as a codec is.
      scope.store.userCode.run((): void =>
        task.report('write', this.#sorter.takenCount, this.count),
      );
      mutations.requireUndisturbed(binding.name, collection);
      yield;
    }
  }

  #encode(entry: unknown): [ByteSpan, ByteSpan] {
    const { binding, collection } = this.#context;
    try {
      if (binding.spec.valueCodec === '')
        return binding.encodeEntry(collection, entry as K, true as V);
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
}
