export type HashMap<_K, _V> = unknown;
export type HashMapOptions<_K, _V> = unknown;
export type ReadonlyHashMap<_K, _V> = unknown;
export type HashSet<_K> = unknown;
export type HashSetOptions<_K> = unknown;
export type ReadonlyHashSet<_K> = unknown;
