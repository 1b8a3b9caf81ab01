import path from 'node:path';
import {
  STRINGS,
  type Encodings,
  type Engine,
  type Getter,
  type Mode,
  type Service,
} from './engine';

// The benchmark measures the built package, which type checking cannot count on being there.
// These are the parts of its API that the benchmark uses.
export interface Collection<K, V> {
  in(transaction: unknown): Collection<K, V>;
  get(key: K): V | undefined;
  set(key: K, value: V): unknown;
  delete(key: K): unknown;
  entries(range?: { gte?: string; limit?: number }): Iterable<[string, string]>;
  count(range: { gte: K; lt: K }): number;
}

export interface Database {
  tree<K, V>(name: string, options?: object): Collection<K, V>;
  hashMap<K, V>(name: string, options?: object): Collection<K, V>;
  write(work: (transaction: unknown) => void): void;
  writeAsync(work: (transaction: unknown) => void): Promise<void>;
  read(work: (snapshot: unknown) => void): void;
  readonly revision: number;
  backup(path: string, options?: object): Promise<unknown>;
  flush(): void;
  close(): void;
}

interface Treering {
  open(path: string, options?: object): Database;
  codecs: { string: unknown };
}

export interface Setup {
  readonly kind?: 'tree' | 'hashMap';
  readonly openOptions?: object;
  readonly collectionOptions?: object;
}

const BUILT_PACKAGE: string = 'treering';

export function loadTreering(): Promise<Treering> {
  return import(BUILT_PACKAGE);
}

/** A database in `folder` and its one collection. */
export async function openCollection<K = string, V = string>(
  folder: string,
  encodings: Encodings = STRINGS,
  { kind = 'tree', openOptions, collectionOptions }: Setup = {},
): Promise<{ db: Database; tree: Collection<K, V> }> {
  const { open, codecs } = await loadTreering();
  const db = open(path.join(folder, 'treering.db'), openOptions);
  const tree = db[kind]<K, V>('entries', {
    ...(encodings.key === 'string' && { key: codecs.string }),
    ...(encodings.value === 'string' && { value: codecs.string }),
    ...collectionOptions,
  });
  return { db, tree };
}

export async function openTreering<K = string, V = string>(
  folder: string,
  encodings: Encodings = STRINGS,
  setup: Setup = {},
): Promise<Engine<K, V>> {
  const { db, tree } = await openCollection<K, V>(folder, encodings, setup);
  return {
    putAll(keys: K[], valueAt: (index: number) => V, from: number, to: number): void {
      db.write((tx) => {
        const edited = tree.in(tx);
        for (let i = from; i < to; i++) edited.set(keys[i], valueAt(i));
      });
    },
    deleteAll(keys: K[], from: number, to: number): void {
      db.write((tx) => {
        const edited = tree.in(tx);
        for (let i = from; i < to; i++) edited.delete(keys[i]);
      });
    },
    get: (key: K): V | undefined => tree.get(key),
    scan(gte: string, limit: number): number {
      let length = 0;
      for (const [key, value] of tree.entries({ gte, limit })) length += key.length + value.length;
      return length;
    },
    count: (gte: K, lt: K): number => tree.count({ gte, lt }),
    countsAreCheap: true,
    close: (): void => db.close(),
  };
}

export async function openTreeringService<V>(folder: string, mode: Mode): Promise<Service<V>> {
  const openOptions =
    mode === 'reader'
      ? { readOnly: true }
      : { durability: mode === 'durable' ? 'full' : 'relaxed' };
  const encodings: Encodings = { key: 'default', value: 'default' };
  const { db, tree } = await openCollection<string, V>(folder, encodings, { openOptions });
  return {
    get: (key: string): V | undefined => tree.get(key),
    put: (key: string, value: V): unknown => tree.set(key, value),
    putAsync: (key: string, value: V): unknown =>
      db.writeAsync((tx) => void tree.in(tx).set(key, value)),
    putAll(
      from: number,
      to: number,
      keyAt: (i: number) => string,
      valueAt: (i: number) => V,
    ): void {
      db.write((tx) => {
        const edited = tree.in(tx);
        for (let i = from; i < to; i++) edited.set(keyAt(i), valueAt(i));
      });
    },
    inSnapshot: (work: (view: Getter<V>) => void): void =>
      db.read((snapshot) => work(tree.in(snapshot))),
    flush: (): void => db.flush(),
    close: (): void => db.close(),
  };
}
