import { type AbstractDatabaseHooks, AbstractLevel } from 'abstract-level';
import type * as Level from './options';

/** The calls of abstract-level that take more options here. Only their types differ. */
export declare class TypedLevel<K0, V0> extends AbstractLevel<
  string | Buffer | Uint8Array,
  K0,
  V0
> {
  /** Not tied to this class, so that it can be passed wherever an `AbstractLevel` is wanted. */
  hooks: AbstractDatabaseHooks<any>; // eslint-disable-line @typescript-eslint/no-explicit-any
  open(options?: Level.OpenOptions): Promise<void>;
  get(key: K0): Promise<V0 | undefined>;
  get<K = K0, V = V0>(key: K, options: Level.GetOptions<K, V>): Promise<V | undefined>;
  getSync(key: K0): V0 | undefined;
  getSync<K = K0, V = V0>(key: K, options: Level.GetOptions<K, V>): V | undefined;
  getMany(keys: K0[]): Promise<(V0 | undefined)[]>;
  getMany<K = K0, V = V0>(
    keys: K[],
    options: Level.GetManyOptions<K, V>,
  ): Promise<(V | undefined)[]>;
  has(key: K0): Promise<boolean>;
  has<K = K0>(key: K, options: Level.HasOptions<K>): Promise<boolean>;
  hasMany(keys: K0[]): Promise<boolean[]>;
  hasMany<K = K0>(keys: K[], options: Level.HasManyOptions<K>): Promise<boolean[]>;
  put(key: K0, value: V0): Promise<void>;
  put<K = K0, V = V0>(key: K, value: V, options: Level.PutOptions<K, V>): Promise<void>;
  del(key: K0): Promise<void>;
  del<K = K0>(key: K, options: Level.DelOptions<K>): Promise<void>;
  clear(): Promise<void>;
  clear<K = K0>(options: Level.ClearOptions<K>): Promise<void>;
  batch(operations: Level.BatchOperation<this, K0, V0>[]): Promise<void>;
  batch<K = K0, V = V0>(
    operations: Level.BatchOperation<this, K, V>[],
    options: Level.BatchOptions<K, V>,
  ): Promise<void>;
  batch(): Level.ChainedBatch<this, K0, V0>;
  iterator(): Level.Iterator<this, K0, V0>;
  iterator<K = K0, V = V0>(options: Level.IteratorOptions<K, V>): Level.Iterator<this, K, V>;
  keys(): Level.KeyIterator<this, K0>;
  keys<K = K0>(options: Level.KeyIteratorOptions<K>): Level.KeyIterator<this, K>;
  values(): Level.ValueIterator<this, K0, V0>;
  values<K = K0, V = V0>(
    options: Level.ValueIteratorOptions<K, V>,
  ): Level.ValueIterator<this, K, V>;
}

export const LevelBase = AbstractLevel as unknown as typeof TypedLevel;
