/** What the workloads ask of an engine. Each write is one transaction, durable when it returns. */
export interface Engine<K = string, V = string> {
  putAll(keys: K[], valueAt: (index: number) => V, from: number, to: number): unknown;
  deleteAll(keys: K[], from: number, to: number): unknown;
  get(key: K): V | undefined;
  /** The summed lengths of `limit` string keys and values, from `start` on. */
  scan(start: string, limit: number): number | Promise<number>;
  count?(start: K, end: K): number;
  readonly countsAreCheap?: boolean;
  close(): unknown;
}

export type OpenEngine = (folder: string) => Promise<Engine>;

/** `default` is whatever the engine does with a key or value when it is told nothing. */
export interface Encodings {
  readonly key: 'string' | 'default';
  readonly value: 'string' | 'default';
}

export const STRINGS: Encodings = { key: 'string', value: 'string' };

/** `relaxed` commits survive a killed process, but not a power cut. */
export type Mode = 'durable' | 'relaxed' | 'reader';

export interface Getter<V> {
  get(key: string): V | undefined;
}

/** What a running service asks of an engine. Values go through the engine's usual codec. */
export interface Service<V> extends Getter<V> {
  put(key: string, value: V): unknown;
  /** The write that an engine offers to many callers at once. */
  putAsync(key: string, value: V): unknown;
  putAll(
    from: number,
    to: number,
    keyAt: (index: number) => string,
    valueAt: (index: number) => V,
  ): unknown;
  /** Absent if no other process can read the database. */
  inSnapshot?(work: (view: Getter<V>) => void): void;
  flush(): unknown;
  close(): unknown;
}

export type OpenService = <V>(folder: string, mode: Mode) => Promise<Service<V>>;
