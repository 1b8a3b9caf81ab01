import path from 'node:path';
import { loadPeer } from '../peers';
import type { Engine } from './engine';

interface Statement<Row> {
  run(...parameters: unknown[]): void;
  get(...parameters: unknown[]): Row;
  iterate(...parameters: unknown[]): Iterable<Row>;
  pluck(): this;
  raw(): this;
}

interface Sqlite {
  default: new (path: string) => {
    exec(sql: string): void;
    prepare<Row>(sql: string): Statement<Row>;
    transaction<Work>(work: Work): Work;
    close(): void;
  };
}

export async function openSqlite(folder: string): Promise<Engine> {
  const { default: Database } = await loadPeer<Sqlite>('better-sqlite3');
  const db = new Database(path.join(folder, 'db.sqlite'));
  db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -262144;
    CREATE TABLE IF NOT EXISTS t (k TEXT PRIMARY KEY, v TEXT) WITHOUT ROWID`);
  const put = db.prepare('INSERT OR REPLACE INTO t VALUES (?, ?)');
  const remove = db.prepare('DELETE FROM t WHERE k = ?');
  const get = db.prepare<string | undefined>('SELECT v FROM t WHERE k = ?').pluck();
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
