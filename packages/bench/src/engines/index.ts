import { openClassicLevel } from './classic-level';
import type { OpenEngine } from './engine';
import { openLmdb } from './lmdb';
import { openSqlite } from './sqlite';
import { openTreering } from './treering';

export const ENGINES = {
  treering: openTreering,
  'lmdb-js': openLmdb,
  'better-sqlite3': openSqlite,
  'classic-level': openClassicLevel,
} satisfies Record<string, OpenEngine>;

export type EngineName = keyof typeof ENGINES;

export const ENGINE_NAMES = Object.keys(ENGINES) as EngineName[];
