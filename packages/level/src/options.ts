// Under classic-level's names, so that a program's type imports carry over too.

import type { OpenOptions as EngineOptions } from '@treering/db';
import type * as Abstract from 'abstract-level';

export interface OpenOptions extends Abstract.AbstractOpenOptions {
  /** The most memory for cached nodes, in bytes, taken as needed. 256 MiB by default. */
  cacheSize?: number | undefined;
  /** Lets several instances, in any threads or processes, have the location open. All must set it. */
  multithreading?: boolean | undefined;
  /** Passed on to Treering's own `open`. */
  storage?: Pick<EngineOptions, 'password' | 'key' | 'pageBytes' | 'keepRevisions'> | undefined;
  /** Accepted and ignored, like the other tuning options of LevelDB. */
  compression?: boolean | undefined;
  writeBufferSize?: number | undefined;
  blockSize?: number | undefined;
  maxOpenFiles?: number | undefined;
  blockRestartInterval?: number | undefined;
  maxFileSize?: number | undefined;
}

export interface DatabaseOptions<K, V>
  extends Abstract.AbstractDatabaseOptions<K, V>, Omit<OpenOptions, 'passive'> {}

interface ReadOptions {
  /** Accepted and ignored. */
  fillCache?: boolean | undefined;
}

interface WriteOptions {
  /** Waits until the write would survive a power cut. Without it, it survives a killed process. */
  sync?: boolean | undefined;
}

export interface AdditionalIteratorOptions extends ReadOptions {
  /** `nextv` returns early once it has read more than this. 1 MiB by default. */
  highWaterMarkBytes?: number | undefined;
}

export interface StartEndOptions<K> {
  keyEncoding?: string | Abstract.Transcoder.PartialEncoder<K> | undefined;
}

export type GetOptions<K, V> = Abstract.AbstractGetOptions<K, V> & ReadOptions;
export type GetManyOptions<K, V> = Abstract.AbstractGetManyOptions<K, V> & ReadOptions;
export type HasOptions<K> = Abstract.AbstractHasOptions<K> & ReadOptions;
export type HasManyOptions<K> = Abstract.AbstractHasManyOptions<K> & ReadOptions;
export type PutOptions<K, V> = Abstract.AbstractPutOptions<K, V> & WriteOptions;
export type DelOptions<K> = Abstract.AbstractDelOptions<K> & WriteOptions;
export type BatchOptions<K, V> = Abstract.AbstractBatchOptions<K, V> & WriteOptions;
export type ClearOptions<K> = Abstract.AbstractClearOptions<K> & WriteOptions;
export type ChainedBatchWriteOptions = Abstract.AbstractChainedBatchWriteOptions & WriteOptions;
export type IteratorOptions<K, V> = Abstract.AbstractIteratorOptions<K, V> &
  AdditionalIteratorOptions;
export type KeyIteratorOptions<K> = Abstract.AbstractKeyIteratorOptions<K> &
  AdditionalIteratorOptions;
export type ValueIteratorOptions<K, V> = Abstract.AbstractValueIteratorOptions<K, V> &
  AdditionalIteratorOptions;

export interface ChainedBatch<D, K, V> extends Abstract.AbstractChainedBatch<D, K, V> {
  write(options?: ChainedBatchWriteOptions): Promise<void>;
}

export type BatchOperation<D, K, V> = Abstract.AbstractBatchOperation<D, K, V>;
export type Iterator<D, K, V> = Abstract.AbstractIterator<D, K, V>;
export type KeyIterator<D, K> = Abstract.AbstractKeyIterator<D, K>;
export type ValueIterator<D, K, V> = Abstract.AbstractValueIterator<D, K, V>;
export type Snapshot = Abstract.AbstractSnapshot;
