import path from 'node:path';
import { loadPeer } from '../peers';
import type { Engine, Getter, Mode, Service } from './engine';

interface Statement<Row> {
  run(...parameters: unknown[]): void;
  get(...parameters: unknown[]): Row;
  all(...parameters: unknown[]): Row[];
  iterate(...parameters: unknown[]): Iterable<Row>;
  pluck(): this;
  raw(): this;
}

interface Sqlite {
  exec(sql: string): void;
  prepare<Row>(sql: string): Statement<Row>;
  transaction<Work>(work: Work): Work;
  close(): void;
}

interface SqliteModule {
  default: new (path: string, options: { readonly: boolean }) => Sqlite;
}

const PUT = 'INSERT OR REPLACE INTO t VALUES (?, ?)';
const GET = 'SELECT v FROM t WHERE k = ?';

export async function connect(folder: string, mode: Mode): Promise<Sqlite> {
  const { default: Database } = await loadPeer<SqliteModule>('better-sqlite3');
  const db = new Database(path.join(folder, 'db.sqlite'), { readonly: mode === 'reader' });
  db.exec('PRAGMA cache_size = -262144');
  if (mode === 'reader') return db;
  db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = ${mode === 'durable' ? 'FULL' : 'NORMAL'};
    CREATE TABLE IF NOT EXISTS t (k TEXT PRIMARY KEY, v TEXT) WITHOUT ROWID`);
  return db;
}

export async function openSqlite(folder: string): Promise<Engine> {
  const db = await connect(folder, 'durable');
  const put = db.prepare(PUT);
  const remove = db.prepare('DELETE FROM t WHERE k = ?');
  const get = db.prepare<string | undefined>(GET).pluck();
  const scan = db.prepare<string[]>('SELECT k, v FROM t WHERE k >= ? ORDER BY k LIMIT ?').raw();
  const count = db.prepare<number>('SELECT count(*) FROM t WHERE k >= ? AND k < ?').pluck();
  return {
    putAll: db.transaction(
      (keys: string[], valueAt: (index: number) => string, from: number, to: number): void => {
        for (let i = from; i < to; i++) put.run(keys[i], valueAt(i));
      },
    ),
    deleteAll: db.transaction((keys: string[], from: number, to: number): void => {
      for (let i = from; i < to; i++) remove.run(keys[i]);
    }),
    get: (key: string): string | undefined => get.get(key),
    scan(start: string, limit: number): number {
      let length = 0;
      for (const [key, value] of scan.iterate(start, limit)) length += key.length + value.length;
      return length;
    },
    count: (start: string, end: string): number => count.get(start, end),
    close: (): void => db.close(),
  };
}

export async function openSqliteService<V>(folder: string, mode: Mode): Promise<Service<V>> {
  const db = await connect(folder, mode);
  const insert = db.prepare(PUT);
  const select = db.prepare<string>(GET).pluck();
  const put = (key: string, value: V): void => insert.run(key, JSON.stringify(value));
  const view: Getter<V> = { get: (key: string): V => JSON.parse(select.get(key)) };
  return {
    ...view,
    put,
    putAsync: put,
    putAll: db.transaction(
      (from: number, to: number, keyAt: (i: number) => string, valueAt: (i: number) => V): void => {
        for (let i = from; i < to; i++) put(keyAt(i), valueAt(i));
      },
    ),
    inSnapshot: db.transaction((work: (view: Getter<V>) => void): void => work(view)),
    flush: (): void => db.exec('PRAGMA wal_checkpoint'),
    close: (): void => db.close(),
  };
}
