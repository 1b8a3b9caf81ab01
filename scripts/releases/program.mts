// Never run. It compiled with the types of 0.1.0, and uses them as API.md's lines cannot show:
// it widens them, implements them and switches over them.
import type {
  CollectionKind,
  CollectionOptions,
  Collections,
  Cursor,
  Database,
  HashMap,
  HashMapOptions,
  Key,
  ProblemKind,
  Range,
  ReaderKind,
  ReadonlyTable,
  ReadonlyTreeMap,
  ReadonlyTreeSet,
  Snapshot,
  Table,
  TableRange,
  Transaction,
  TreeMap,
  TreeSet,
} from 'treering';
import type { BTree } from 'treering/core';

type User = { name: string };
declare const db: Database;

db.tree<[string, number], User>('a') satisfies TreeMap<Key, unknown>;
db.hashMap<string, User>('a') satisfies HashMap<Key, unknown>;
db.table<[string, number], number>('a') satisfies Table<Key, Key>;
db.tree<string, User>('a') satisfies ReturnType<Database['tree']>;
({}) as HashMapOptions<string, User> satisfies HashMapOptions<string, unknown>;

export function widen<K extends string, L, M extends L>(
  some: [TreeMap<K, User>, TreeSet<K>, Table<K, K>, BTree<K, User>, TreeMap<M, User>],
): [
  ReadonlyTreeMap<string, User>,
  ReadonlyTreeSet<Key>,
  ReadonlyTable<string, string>,
  BTree<string, User>,
  TreeMap<L, User>,
] {
  return some;
}

export function read<K, V>(table: Table<K, V>, key: K, keys: TableRange<K, V>, values: Range<V>) {
  return [table.floor(key), table.count({ ...keys, gt: key }), table.valuesOf(key, values)];
}

export function readAnywhere(place: Database | Transaction | Snapshot): User | undefined {
  return place.tree<string, User>('a').get('ada');
}

export class Prefixed implements Pick<Collections, 'tree' | 'hashMap'> {
  tree<K = Key, V = unknown>(name: string, options?: CollectionOptions<K, V>): TreeMap<K, V> {
    return db.tree(`app/${name}`, options);
  }

  hashMap<K = Key, V = unknown>(name: string, options?: HashMapOptions<K, V>): HashMap<K, V> {
    return db.hashMap<K, V>(`app/${name}`, options);
  }
}

export class Past implements Pick<Snapshot, 'tree'> {
  tree<K, V>(name: string, options?: CollectionOptions<K, V>): ReadonlyTreeMap<K, V> {
    return db.snapshot().tree(name, options);
  }
}

export interface OwnCursor<K, E> extends Cursor<K, E> {
  seek(key: K): this;
}

// A new member would break an exhaustive switch. Only ErrorCode may grow.
export type Cases = [
  Only<CollectionKind, 'tree' | 'table' | 'hashMap' | 'treeSet' | 'hashSet' | 'deque'>,
  Only<ReaderKind, 'snapshot' | 'iterator' | 'upkeep' | 'all' | 'kept' | 'tag' | 'synced'>,
  Only<
    Exclude<ProblemKind, 'header' | 'damage' | 'io' | 'order' | 'count' | 'structure'>,
    'revision' | 'encoding' | 'history' | 'ownership' | 'leak'
  >,
];
type Only<Union extends Known, Known> = Union;
