// Each name is listed, since whatever ships is kept for good.
export { codecs, compareKeys, TreeringError } from '@treering/core';
export type { Codec, ErrorCode, Key, KeyBound } from '@treering/core';
export type { CollectionKind, Recovery, RevisionInfo } from '@treering/store';
export type {
  BackupOptions,
  BackupResult,
  CacheStats,
  CheckResult,
  CollectionStats,
  CompactOptions,
  CompactResult,
  PageStats,
  Problem,
  ProblemKind,
  Progress,
  ReaderInfo,
  ReaderKind,
  Stats,
  TaskOptions,
} from '@treering/upkeep';
export type {
  Change,
  CollectionOptions,
  Cursor,
  Entry,
  Range,
  ReadonlyCollection,
  Scan,
} from './api/collection';
export type {
  CollectionInfo,
  Collections,
  Commit,
  CommitListener,
  Database,
  ManualTransaction,
  OpenOptions,
  Snapshot,
  Transaction,
  Watcher,
} from './api/database';
export type { Deque, DequeOptions, DequeRange, ReadonlyDeque, WaitOptions } from './api/deque';
export type {
  ExpiryOptions,
  CollectionIndex,
  Indexes,
  IndexKeys,
  IndexOptions,
} from './api/indexes';
export type {
  HashMap,
  HashMapOptions,
  HashSet,
  HashSetOptions,
  LocatedValue,
  MapOptions,
  ReadonlyHashMap,
  ReadonlyHashSet,
  ReadonlyTreeMap,
  ReadonlyTreeSet,
  TreeMap,
  TreeSet,
  TreeSetOptions,
} from './api/maps';
export type { ReadonlyTable, Table, TableCursor, TableOptions, TableRange } from './api/table';
export { open } from './open';
