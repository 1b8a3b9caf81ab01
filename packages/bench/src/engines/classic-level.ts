import path from 'node:path';
import { loadPeer } from '../peers';
import type { Engine, Mode, Service } from './engine';

interface Batch<V = string> {
  put(key: string, value: V): unknown;
  del(key: string): unknown;
  write(options: { sync: boolean }): Promise<void>;
}

/** The parts of the abstract-level API that the benchmark uses. */
export interface Level<V = string> {
  open(): Promise<void>;
  batch(): Batch<V>;
  put(key: string, value: unknown, options: { sync: boolean }): Promise<void>;
  getSync(key: string): V | undefined;
  iterator(range: { gte: string; limit: number }): {
    nextv(count: number): Promise<[string, string][]>;
    close(): Promise<void>;
  };
  close(): Promise<void>;
}

interface ClassicLevelModule {
  ClassicLevel: new <V>(location: string, options: object) => Level<V>;
}

async function connect<V>(folder: string, valueEncoding: 'utf8' | 'json'): Promise<Level<V>> {
  const { ClassicLevel } = await loadPeer<ClassicLevelModule>('classic-level');
  const options = { cacheSize: 256 << 20, compression: false, valueEncoding };
  return new ClassicLevel<V>(path.join(folder, 'level'), options);
}

export async function openClassicLevel(folder: string): Promise<Engine> {
  return openLevel(await connect(folder, 'utf8'));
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

export async function openClassicLevelService<V>(folder: string, mode: Mode): Promise<Service<V>> {
  const db = await connect<V>(folder, 'json');
  const options = { sync: mode === 'durable' };
  const put = (key: string, value: V): Promise<void> => db.put(key, value, options);
  await db.open();
  return {
    get: (key: string): V | undefined => db.getSync(key),
    put,
    putAsync: put,
    putAll(
      from: number,
      to: number,
      keyAt: (i: number) => string,
      valueAt: (i: number) => V,
    ): Promise<void> {
      const batch = db.batch();
      for (let i = from; i < to; i++) batch.put(keyAt(i), valueAt(i));
      return batch.write(options);
    },
    flush: (): Promise<void> => db.put('flush', 0, { sync: true }),
    close: (): Promise<void> => db.close(),
  };
}
