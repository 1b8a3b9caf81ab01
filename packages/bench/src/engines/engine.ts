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
