import path from 'node:path';
import { loadPeer } from '../peers';
import {
  STRINGS,
  type Encodings,
  type Engine,
  type Getter,
  type Mode,
  type Service,
} from './engine';

interface Lmdb<K, V> {
  transactionSync(work: () => void): void;
  put(key: K, value: V): Promise<boolean>;
  putSync(key: K, value: V): void;
  removeSync(key: K): void;
  get(key: K, options?: { transaction: unknown }): V | undefined;
  getRange(range: { start: string; limit: number }): Iterable<{ key: string; value: string }>;
  getKeysCount(range: { start: K; end: K }): number;
  useReadTransaction(): { done(): void };
  readonly flushed: Promise<unknown>;
  close(): Promise<void>;
}

async function connect<K, V>(
  folder: string,
  values: Encodings['value'],
  mode: Mode,
): Promise<Lmdb<K, V>> {
  const { open } = await loadPeer<{ open(options: object): Lmdb<K, V> }>('lmdb');
  return open({
    path: path.join(folder, 'db.mdb'),
    // Otherwise a commit returns before it is durable.
    overlappingSync: false,
    noSync: mode === 'relaxed',
    readOnly: mode === 'reader',
    // Shared structures are its fast way with objects: field names are stored once.
    ...(values === 'string'
      ? { encoding: 'string' }
      : { sharedStructuresKey: Symbol.for('structures') }),
  });
}

export async function openLmdb<K = string, V = string>(
  folder: string,
  encodings: Encodings = STRINGS,
): Promise<Engine<K, V>> {
  const db = await connect<K, V>(folder, encodings.value, 'durable');
  return {
    putAll(keys: K[], valueAt: (index: number) => V, from: number, to: number): void {
      db.transactionSync(() => {
        for (let i = from; i < to; i++) db.putSync(keys[i], valueAt(i));
      });
    },
    deleteAll(keys: K[], from: number, to: number): void {
      db.transactionSync(() => {
        for (let i = from; i < to; i++) db.removeSync(keys[i]);
      });
    },
    get: (key: K): V | undefined => db.get(key),
    scan(start: string, limit: number): number {
      let length = 0;
      for (const { key, value } of db.getRange({ start, limit }))
        length += key.length + value.length;
      return length;
    },
    count: (start: K, end: K): number => db.getKeysCount({ start, end }),
    close: (): Promise<void> => db.close(),
  };
}

export async function openLmdbService<V>(folder: string, mode: Mode): Promise<Service<V>> {
  const db = await connect<string, V>(folder, 'default', mode);
  return {
    get: (key: string): V | undefined => db.get(key),
    put: (key: string, value: V): void => db.putSync(key, value),
    putAsync: (key: string, value: V): unknown => db.put(key, value),
    putAll(
      from: number,
      to: number,
      keyAt: (i: number) => string,
      valueAt: (i: number) => V,
    ): void {
      db.transactionSync(() => {
        for (let i = from; i < to; i++) db.putSync(keyAt(i), valueAt(i));
      });
    },
    inSnapshot(work: (view: Getter<V>) => void): void {
      const transaction = db.useReadTransaction();
      work({ get: (key: string): V | undefined => db.get(key, { transaction }) });
      transaction.done();
    },
    flush: (): unknown => db.flushed,
    close: (): Promise<void> => db.close(),
  };
}
