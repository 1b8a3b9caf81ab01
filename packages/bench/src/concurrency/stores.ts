// What the concurrency suite asks of an engine, for several threads that open one folder.
import path from 'node:path';
import { loadTreering } from '../engines/treering';
import { loadPeer } from '../peers';

export interface View {
  get(key: string): string | undefined;
  close(): void;
}

export interface SharedStore {
  /** Outside any snapshot. */
  get(key: string): string | undefined;
  /** Of the latest commit. */
  snapshot(): View;
  /** One durable commit. */
  write(keys: readonly string[], valueOf: (index: number) => string): void;
  /** A transaction of its own that may share a commit. Resolves when it is durable. */
  writeAsync(key: string, value: string): Promise<unknown>;
  close(): unknown;
}

interface Tree {
  in(place: unknown): Tree;
  get(key: string): string | undefined;
  set(key: string, value: string): unknown;
}

interface Database {
  tree(name: string, options: object): Tree;
  snapshot(): { close(): void };
  write(work: (transaction: unknown) => void): void;
  writeAsync(work: (transaction: unknown) => void): Promise<void>;
  close(): void;
}

async function openTreering(folder: string, readOnly: boolean): Promise<SharedStore> {
  const { open, codecs } = await loadTreering();
  const db = open(path.join(folder, 'treering.db'), { readOnly }) as unknown as Database;
  const tree = db.tree('entries', { key: codecs.string, value: codecs.string });
  return {
    get: (key: string): string | undefined => tree.get(key),
    snapshot(): View {
      const snapshot = db.snapshot();
      const view = tree.in(snapshot);
      return { get: (key: string) => view.get(key), close: (): void => snapshot.close() };
    },
    write(keys: readonly string[], valueOf: (index: number) => string): void {
      db.write((transaction: unknown): void => {
        const edited = tree.in(transaction);
        keys.forEach((key: string, index: number) => edited.set(key, valueOf(index)));
      });
    },
    writeAsync: (key: string, value: string): Promise<void> =>
      db.writeAsync((transaction: unknown): void => void tree.in(transaction).set(key, value)),
    close: (): void => db.close(),
  };
}

interface Lmdb {
  open(options: object): {
    get(key: string, options?: object): string | undefined;
    putSync(key: string, value: string): void;
    transactionSync(work: () => void): void;
    childTransaction(work: () => void): Promise<void>;
    resetReadTxn(): void;
    useReadTransaction(): { done(): void };
    close(): Promise<void>;
  };
}

async function openLmdb(folder: string): Promise<SharedStore> {
  const { open } = await loadPeer<Lmdb>('lmdb');
  // With overlapping syncs, a commit would return before it is durable.
  const db = open({
    path: path.join(folder, 'db.mdb'),
    overlappingSync: false,
    encoding: 'string',
  });
  return {
    get: (key: string): string | undefined => db.get(key),
    snapshot(): View {
      // It would otherwise reuse one read transaction until the next turn of the event loop.
      db.resetReadTxn();
      const options = { transaction: db.useReadTransaction() };
      return {
        get: (key: string) => db.get(key, options),
        close: () => options.transaction.done(),
      };
    },
    write(keys: readonly string[], valueOf: (index: number) => string): void {
      db.transactionSync((): void => {
        keys.forEach((key: string, index: number) => db.putSync(key, valueOf(index)));
      });
    },
    // As with writeAsync, a callback that throws is undone alone.
    writeAsync: (key: string, value: string): Promise<void> =>
      db.childTransaction((): void => void db.putSync(key, value)),
    close: (): Promise<void> => db.close(),
  };
}

export const STORES = { treering: openTreering, 'lmdb-js': openLmdb };
export type StoreName = keyof typeof STORES;
