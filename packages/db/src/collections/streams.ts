import { ByteWriter, invalid, renderValue } from '@treering/core';
import type { StoredCollection, StoreTransaction } from '@treering/store';
import type { TaskOptions } from '../api/collection';
import { requireFunction, requireKnownOptions } from '../arguments';
import { Connection } from '../scopes/connection';
import type { Scope } from '../scopes/scope';
import type { Binding } from './binding';
import { type ByteSource, Inflow } from './inflow';
import { Pacer } from './pacer';
import { optionalSignal } from './signal';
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
  const reader = ValueReader.open(scope, binding, key);
  if (reader === undefined) return undefined;
  const pacer = new Pacer();
  return new ReadableStream<Uint8Array>(
    {
      pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> | undefined {
        const piece = reader.next();
        if (piece === undefined) controller.close();
        else controller.enqueue(piece);
        return pacer.pause();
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
  requireKnownOptions(options, ['signal', 'onProgress'], 'the options of setStream()');
  const { onProgress } = options;
  if (onProgress !== undefined) requireFunction(onProgress, 'onProgress');
  const signal = optionalSignal(options.signal);
  // The key is needed only at the end, and the caller may have reused it by then.
  const { bytes, length } = binding.appendKey(key, new ByteWriter());
  const ownKey = binding.keyCoder.read(bytes, 0, length);

  const inflow = new Inflow(source);
  const stopWatching = watchForEnd(scope, signal, (reason: unknown): void => inflow.fail(reason));
  try {
    signal?.throwIfAborted();
    return await inflow.whenStarted((start: () => void) =>
      scope.writeAsync((transaction: Scope): Promise<number> => {
        start();
        return drain(inflow, transaction, binding, ownKey, onProgress);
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
  onProgress: TaskOptions['onProgress'],
): Promise<number> {
  const writer = new ValueWriter(scope, binding);
  const pacer = new Pacer();
  try {
    for (let piece; (piece = await inflow.next()) !== undefined; await pacer.pause()) {
      writer.append(piece);
      onProgress?.({ phase: 'writing', done: writer.sizeBytes, total: undefined });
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

function requireBytes<K, V>({ name, spec }: Binding<K, V>, call: string): void {
  if (spec.valueCodec === 'bytes') return;
  throw invalid(
    `${call} needs a collection created with { value: codecs.bytes }, and the values of ` +
      `${renderValue(name)} have the codec ${renderValue(spec.valueCodec)}`,
  );
}
