export type Deque<_V> = unknown;
export type DequeOptions<_V> = unknown;
export type ReadonlyDeque<_V> = unknown;
