import path from 'node:path';
import { loadPeer } from '../peers';
import type { Engine } from './engine';

interface Batch {
  put(key: string, value: string): unknown;
  del(key: string): unknown;
  write(options: { sync: boolean }): Promise<void>;
}

/** The parts of the abstract-level API that the benchmark uses. */
export interface Level {
  open(): Promise<void>;
  batch(): Batch;
  getSync(key: string): string | undefined;
  iterator(range: { gte: string; limit: number }): {
    nextv(count: number): Promise<[string, string][]>;
    close(): Promise<void>;
  };
  close(): Promise<void>;
}

interface ClassicLevelModule {
  ClassicLevel: new (location: string, options: object) => Level;
}

export async function openClassicLevel(folder: string): Promise<Engine> {
  const { ClassicLevel } = await loadPeer<ClassicLevelModule>('classic-level');
  const options = { cacheSize: 256 << 20, compression: false };
  return openLevel(new ClassicLevel(path.join(folder, 'level'), options));
}

/** Drives any abstract-level database. */
export async function openLevel(db: Level): Promise<Engine> {
  await db.open();
  function write(from: number, to: number, add: (batch: Batch, i: number) => void): Promise<void> {
    const batch = db.batch();
    for (let i = from; i < to; i++) add(batch, i);
    return batch.write({ sync: true });
  }
  return {
    putAll: (keys: string[], valueAt: (i: number) => string, from: number, to: number): unknown =>
      write(from, to, (batch, i) => batch.put(keys[i], valueAt(i))),
    deleteAll: (keys: string[], from: number, to: number): unknown =>
      write(from, to, (batch, i) => batch.del(keys[i])),
    get: (key: string): string | undefined => db.getSync(key),
    async scan(gte: string, limit: number): Promise<number> {
      const iterator = db.iterator({ gte, limit });
      let length = 0;
      for (let rows; (rows = await iterator.nextv(1000)).length > 0;) {
        for (const [key, value] of rows) length += key.length + value.length;
      }
      await iterator.close();
      return length;
    },
    close: (): Promise<void> => db.close(),
  };
}
