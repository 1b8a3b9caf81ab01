export type Table<_K, _V> = unknown;
export type TableOptions<_K, _V> = unknown;
export type ReadonlyTable<_K, _V> = unknown;
