import { openClassicLevel, openClassicLevelService } from './classic-level';
import type { OpenEngine, OpenService } from './engine';
import { openLmdb, openLmdbService } from './lmdb';
import { openSqlite, openSqliteService } from './sqlite';
import { openTreering, openTreeringService } from './treering';

export const ENGINES = {
  treering: openTreering,
  'lmdb-js': openLmdb,
  'better-sqlite3': openSqlite,
  'classic-level': openClassicLevel,
} satisfies Record<string, OpenEngine>;

export type EngineName = keyof typeof ENGINES;

export const ENGINE_NAMES = Object.keys(ENGINES) as EngineName[];

export const SERVICES: Record<EngineName, OpenService> = {
  treering: openTreeringService,
  'lmdb-js': openLmdbService,
  'better-sqlite3': openSqliteService,
  'classic-level': openClassicLevelService,
};
