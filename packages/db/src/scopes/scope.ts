import type { Catalog, RecordManager, StoreTransaction } from '@treering/store';

/** Picks what a call works on out of a catalog; for a handle, its collection. */
export interface Target<T> {
  resolve(catalog: Catalog): T;
}

export const WHOLE_CATALOG: Target<Catalog> = { resolve: (catalog: Catalog): Catalog => catalog };

/** Where a handle reads and writes: the database itself, a transaction or a snapshot. */
export interface Scope {
  readonly manager: RecordManager;
  readonly canWrite: boolean;
  /** `work` may run twice, so it must have no effects. */
  read<C, T>(target: Target<C>, work: (subject: C) => T): T;
  write<C, T>(target: Target<C>, work: (subject: C, transaction: StoreTransaction) => T): T;
  /** For a write that awaits. `work` gets a transaction's scope: this one, or a queued one. */
  writeAsync<T>(work: (scope: Scope) => T | PromiseLike<T>): Promise<T>;
  /** For reading in steps, as an iterator does. */
  lease(): Lease;
}

export interface Lease {
  /** True in a transaction, where edits may come between the steps. */
  readonly mayChange: boolean;
  /** Throws once the scope or the lease has ended. */
  catalog(): Catalog;
  /** What to throw for an error met while reading. */
  explain(error: unknown): unknown;
  release(): void;
}

/** What may be done on the database just now; shared by all its scopes. */
export interface Lifetime {
  requireOpen(): void;
  /** `action` completes "a codec cannot ...". */
  refuseInCodec(action: string): void;
}
