import path from 'node:path';
import { loadPeer } from '../peers';
import { STRINGS, type Encodings, type Engine } from './engine';

interface Lmdb<K, V> {
  open(options: object): {
    transactionSync(work: () => void): void;
    putSync(key: K, value: V): void;
    removeSync(key: K): void;
    get(key: K): V | undefined;
    getRange(range: { start: string; limit: number }): Iterable<{ key: string; value: string }>;
    getKeysCount(range: { start: K; end: K }): number;
    close(): Promise<void>;
  };
}

export async function openLmdb<K = string, V = string>(
  folder: string,
  encodings: Encodings = STRINGS,
): Promise<Engine<K, V>> {
  const { open } = await loadPeer<Lmdb<K, V>>('lmdb');
  const db = open({
    path: path.join(folder, 'db.mdb'),
    // Otherwise a commit returns before it is durable.
    overlappingSync: false,
    // Shared structures are its fast way with objects: field names are stored once.
    ...(encodings.value === 'string'
      ? { encoding: 'string' }
      : { sharedStructuresKey: Symbol.for('structures') }),
  });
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
