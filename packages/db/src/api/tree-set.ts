export type TreeSet<_K> = unknown;
export type TreeSetOptions<_K> = unknown;
export type ReadonlyTreeSet<_K> = unknown;
