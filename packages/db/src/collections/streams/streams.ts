import { absentIfTooLarge, ByteWriter, invalid, renderValue } from '@treering/core';
import type { StoredCollection, StoreTransaction } from '@treering/store';
import type { TaskOptions } from '../../api/collection';
import { Connection } from '../../scopes/connection';
import type { Scope } from '../../scopes/scope';
import { Task } from '../../task';
import type { Binding } from '../binding';
import { type ByteSource, Inflow } from './inflow';
import { ValueReader } from './value-reader';
import { ValueWriter } from './value-writer';

export type { ByteSource };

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
  const reader = ValueReader.open(scope, binding, ownKey);
  if (reader === undefined) return undefined;
  const task = new Task('getStream()');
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
  const task = new Task('setStream()', options);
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
  const writer = new ValueWriter(scope, binding);
  try {
    for (let piece = await inflow.next(); piece !== undefined; piece = await inflow.next()) {
      writer.append(piece);
      task.report('writing', writer.sizeBytes, undefined);
      if (task.isPauseDue) await task.pause();
    }
    scope.write(binding, (collection: StoredCollection, transaction: StoreTransaction): void =>
      writer.finish(collection, transaction, key),
    );
    return writer.sizeBytes;
  } catch (error) {
    writer.discard();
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
      connection?.requireOpen();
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
