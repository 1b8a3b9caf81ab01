// Each name is listed, since whatever ships is kept for good.
export { codecs, compareKeys, TreeringError } from '@treering/core';
export type { Codec, ErrorCode, Key } from '@treering/core';
export type { CollectionKind, Recovery } from '@treering/store';
export type {
  Change,
  CollectionOptions,
  Cursor,
  Entry,
  Progress,
  Range,
  ReadonlyCollection,
  Scan,
  TaskOptions,
} from './api/collection';
export type { BackupOptions, BackupResult, CompactOptions, CompactResult } from './api/copying';
export type {
  CollectionInfo,
  Collections,
  Database,
  ManualTransaction,
  Snapshot,
  Transaction,
} from './api/database';
export type { Deque, DequeOptions, DequeRange, ReadonlyDeque, WaitOptions } from './api/deque';
export type {
  HashMap,
  HashMapOptions,
  HashSet,
  HashSetOptions,
  LocatedValue,
  ReadonlyHashMap,
  ReadonlyHashSet,
} from './api/hashed';
export type {
  Commit,
  CommitListener,
  ReaderInfo,
  ReaderKind,
  RevisionInfo,
  Watcher,
} from './api/history';
export type {
  CacheStats,
  CheckResult,
  CollectionStats,
  PageStats,
  Problem,
  ProblemKind,
  Stats,
} from './api/inspection';
export type { ReadonlyTreeMap, TreeMap } from './api/map';
export type { OpenOptions } from './api/options';
export type { ReadonlyTable, Table, TableCursor, TableOptions, TableRange } from './api/table';
export type { ReadonlyTreeSet, TreeSet, TreeSetOptions } from './api/tree-set';
export { open } from './open';
