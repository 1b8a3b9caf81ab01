import {
  absentIfTooLarge,
  ByteWriter,
  invalid,
  MAX_VALUE_BYTES,
  type Node,
  renderValue,
  tooLarge,
  TreeringError,
} from '@treering/core';
import { Deflater, inflated } from '@treering/kinds';
import type { LargeValue, StoredCollection } from '@treering/store';
import { Task, type TaskOptions } from '@treering/upkeep';
import type { Mutations } from '../mutations/mutations';
import { Connection } from '../session/connection';
import { type Lease, type Scope, WHOLE_CATALOG } from '../session/scope';
import type { Binding } from './binding';
import { type ByteSource, Inflow } from './inflow';

/** The value as it is now. Nothing is read ahead: each piece is fetched when it is asked for. */
export function readValueStream<K, V>(
  scope: Scope,
  binding: Binding<K, V>,
  key: K,
): ReadableStream<Uint8Array> | undefined {
  requireBytes(binding, 'getStream()');
  let ownKey: K;
  try {
    ownKey = copyOfKey(binding, key);
  } catch (error) {
    return absentIfTooLarge(error);
  }
  const reader = new ValueReader(scope.lease(), binding, ownKey);
  if (!reader.start()) return undefined;
  const task = new Task(scope.store.host, 'getStream()');
  return new ReadableStream<Uint8Array>(
    {
      pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> | undefined {
        const piece = reader.next();
        if (piece === undefined) controller.close();
        else controller.enqueue(piece);
        return task.isPauseDue ? task.pause() : undefined;
      },
      cancel: (): void => reader.close(),
    },
    { highWaterMark: 0 },
  );
}

/** Stores all of `source` under `key` or, if anything fails, nothing. Returns its size. */
export async function writeValueStream<K, V>(
  scope: Scope,
  binding: Binding<K, V>,
  key: K,
  source: ByteSource,
  options: TaskOptions = {},
): Promise<number> {
  requireBytes(binding, 'setStream()');
  const task = new Task(scope.store.host, 'setStream()', options);
  const ownKey = copyOfKey(binding, key);

  const inflow = new Inflow(source);
  const stopWatching = watchForEnd(scope, task.signal, (reason: unknown): void =>
    inflow.fail(reason),
  );
  try {
    task.throwIfAborted();
    return await inflow.whenStarted((start: () => void) =>
      scope.writeAsync((transaction: Scope): Promise<number> => {
        start();
        return drain(inflow, transaction, binding, ownKey, task);
      }),
    );
  } catch (error) {
    inflow.fail(error);
    throw error;
  } finally {
    stopWatching();
  }
}

async function drain<K, V>(
  inflow: Inflow,
  scope: Scope,
  binding: Binding<K, V>,
  key: K,
  task: Task,
): Promise<number> {
  const sink = scope.write(binding, (collection: StoredCollection, mutations: Mutations) =>
    mutations.beginValue(collection),
  );
  const deflater = binding.spec.compress ? new Deflater(sink.append.bind(sink)) : undefined;
  let sizeBytes = 0;
  try {
    for (let piece: Uint8Array | undefined; (piece = await inflow.next());) {
      if ((sizeBytes += piece.length) > MAX_VALUE_BYTES) {
        const what = `the stream for a value of ${renderValue(binding.name)}, so far,`;
        throw tooLarge(what, sizeBytes, MAX_VALUE_BYTES);
      }
      // Through the scope, which refuses once the transaction has ended.
      scope.write(binding, (): void => void (deflater ?? sink).append(piece as Uint8Array));
      task.report('writing', sizeBytes, undefined);
      if (task.isPauseDue) await task.pause();
    }
    scope.write(binding, (collection: StoredCollection, mutations: Mutations): void => {
      deflater?.finish();
      mutations.setStreamed(collection, binding.encodeKey(collection, key), sink);
    });
    return sizeBytes;
  } catch (error) {
    try {
      scope.write(WHOLE_CATALOG, (): void => sink.discard());
    } catch {
      // The transaction has ended or is broken, and its rollback frees the chunks.
    }
    throw error;
  }
}

/** Reports an abort, or the closing of the database, until the function it returns is called. */
function watchForEnd(
  scope: Scope,
  signal: AbortSignal | undefined,
  onEnd: (reason: unknown) => void,
): () => void {
  const connection = scope instanceof Connection ? scope : undefined;
  const onAbort = (): void => onEnd(signal?.reason);
  const onEvent = (): void => {
    try {
      connection?.store.requireOpen();
    } catch (error) {
      onEnd(error);
    }
  };
  signal?.addEventListener('abort', onAbort);
  connection?.listeners.add(onEvent);
  return (): void => {
    signal?.removeEventListener('abort', onAbort);
    connection?.listeners.delete(onEvent);
  };
}

/** A stream needs its key later, and the caller may have reused it by then. */
function copyOfKey<K, V>(binding: Binding<K, V>, key: K): K {
  const { bytes, length } = binding.appendKey(key, new ByteWriter());
  return binding.keyCoder.read(bytes, 0, length);
}

function requireBytes<K, V>({ name, spec }: Binding<K, V>, call: string): void {
  if (spec.valueCodec === 'bytes') return;
  throw invalid(
    `${call} needs a collection created with { value: codecs.bytes }, and the values of ` +
      `${renderValue(name)} have the codec ${renderValue(spec.valueCodec)}`,
  );
}

/** Gives a stored value piece by piece. Each piece is checked first, and is the caller's own. */
class ValueReader<K, V> {
  readonly #lease: Lease;
  readonly #binding: Binding<K, V>;
  readonly #key: K;
  #value: LargeValue | undefined = undefined;
  #chunks: (() => Uint8Array)[] = [];
  #pieces: Iterator<Uint8Array, undefined> = [].values();

  constructor(lease: Lease, binding: Binding<K, V>, key: K) {
    this.#lease = lease;
    this.#binding = binding;
    this.#key = key;
  }

  /** Says whether the key is there. */
  start(): boolean {
    return this.#guard((): boolean => {
      const [collection, leaf] = this.#find();
      this.#open(leaf && collection.largeValueAt(leaf, collection.foundIndex));
      if (this.#chunks.length > 1) {
        this.#pieces = this.#read();
        this.#lease.follow?.(() => this.#followMove());
      } else {
        // A value of one record is read at once, so that its stream holds no pin.
        const stored = this.#chunks[0]?.() ?? leaf?.payload(collection.foundIndex);
        this.#pieces = (stored?.length ? [stored] : []).values();
        this.close();
      }
      if (collection.spec.compress) this.#pieces = inflated(this.#pieces);
      return leaf !== undefined;
    });
  }

  next(): Uint8Array | undefined {
    return this.#guard((): Uint8Array | undefined => this.#pieces.next().value);
  }

  close(): void {
    this.#lease.release();
  }

  #guard<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      this.close();
      throw this.#lease.explain(error);
    }
  }

  #open(value: LargeValue | undefined): void {
    this.#value = value;
    this.#chunks = value?.chunks() ?? [];
  }

  *#read(): Generator<Uint8Array, undefined> {
    for (let index = 0, count = this.#chunks.length; index < count; index++) {
      this.#lease.catalog();
      if (this.#lease.mayChange) this.#requireUnchanged();
      const bytes = this.#chunks[index]();
      if (index === count - 1) this.close();
      yield bytes;
    }
  }

  /** A value that the transaction wrote itself is written again when that moves. */
  #followMove(): (() => void) | undefined {
    try {
      this.#requireUnchanged();
      return (): void => this.#open(this.#currentValue());
    } catch {
      // The next read finds that out too.
      return undefined;
    }
  }

  #currentValue(): LargeValue | undefined {
    const [collection, leaf] = this.#find();
    return leaf && collection.largeValueAt(leaf, collection.foundIndex);
  }

  /** A transaction reuses the pages of a value that it has replaced. */
  #requireUnchanged(): void {
    if (this.#value?.isSameRecord(this.#currentValue())) return;
    throw new TreeringError(
      'EXPIRED',
      `the value of ${renderValue(this.#key)} in ${renderValue(this.#binding.name)} was changed ` +
        'by the transaction that is streaming it; read it to its end first',
    );
  }

  #find(): [StoredCollection, Node | undefined] {
    const collection = this.#binding.resolve(this.#lease.catalog(), this.#lease);
    return [collection, this.#binding.lookUp(collection, this.#key)];
  }
}
