import { invalid } from '@treering/core';
import type { Catalog, Store } from '@treering/store';
import type { Clock } from '../attached/supplies';
import type { Mutations } from '../mutations/mutations';

/** Picks what a call works on out of a catalog; for a handle, its collection. */
export interface Target<T> {
  resolve(catalog: Catalog, clock: Clock): T;
}

export const WHOLE_CATALOG: Target<Catalog> = { resolve: (catalog: Catalog): Catalog => catalog };

/** Where a handle reads and writes: the database itself, a transaction or a snapshot. */
export interface Scope extends Clock {
  readonly store: Store;
  readonly canWrite: boolean;
  /** `work` may run twice, so it must have no effects. If it is blind, it looks at no entry. */
  read<C, T>(target: Target<C>, work: (subject: C) => T, isBlind?: boolean): T;
  /** A blind write changes entries only through `mutations.put`. */
  write<C, T>(
    target: Target<C>,
    work: (subject: C, mutations: Mutations) => T,
    isBlind?: boolean,
  ): T;
  /** For a write that awaits. `work` gets a transaction's scope: this one, or a queued one. */
  writeAsync<T>(work: (scope: Scope) => T | PromiseLike<T>): Promise<T>;
  /** For reading in steps, as an iterator does. */
  lease(): Lease;
}

/** Called before a transaction moves its changes to new pages. What it returns is called after. */
export type Follower = () => (() => void) | undefined;

export interface Lease extends Clock {
  /** True in a transaction, where edits may come between the steps. */
  readonly mayChange: boolean;
  /** Throws once the scope or the lease has ended. */
  catalog(): Catalog;
  /** For a reader that holds on to pages, and not to a key. */
  follow?(follower: Follower): void;
  /** What to throw for an error met while reading. */
  explain(error: unknown): unknown;
  release(): void;
}

/** The call around a codec goes on afterwards, with the nodes and the lock that it had before. */
export function refuseInCodec(store: Store, action: string): void {
  if (store.userCode.isRunning) throw invalid(`a codec, comparator or getter cannot ${action}`);
}

/** An object that users hold, with a scope behind it that they cannot reach. */
export class ScopeOwner<S extends Scope = Scope> {
  readonly #scope: S;

  constructor(scope: S) {
    this.#scope = scope;
  }

  protected get scope(): S {
    return this.#scope;
  }

  static scopeOf(this: void, owner: unknown): Scope | undefined {
    return typeof owner === 'object' && owner !== null && #scope in owner
      ? owner.#scope
      : undefined;
  }
}

/** The scope of a database, transaction or snapshot; nothing for anything else. */
export const scopeOf: (owner: unknown) => Scope | undefined = ScopeOwner.scopeOf;

// Not every browser has the symbols behind `using` yet. Compilers that turn it into older syntax
// fall back on these registered ones, so defining them here agrees with them.
const symbols: { dispose?: symbol; asyncDispose?: symbol } = Symbol;
symbols.dispose ??= Symbol.for('Symbol.dispose');
symbols.asyncDispose ??= Symbol.for('Symbol.asyncDispose');

/** What `using` closes at the end of its block. */
export abstract class Closable implements Disposable {
  abstract close(): void;

  [Symbol.dispose](): void {
    this.close();
  }
}
