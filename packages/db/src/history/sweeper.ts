// Deletes what has expired. Readers never wait for it: it only gives back space.
import { hasCode } from '@treering/core';
import { labelOf } from '@treering/kinds';
import type { Catalog, Host, Timer } from '@treering/store';
import { ownersIn } from '../attached/declarations';
import { Supplies } from '../attached/supplies';
import { expiringIn } from '../collections/declare-attached';
import { renderFailure } from '../collections/display';
import type { Mutations } from '../mutations/mutations';
import type { Connection } from '../session/connection';
import { type Scope, WHOLE_CATALOG } from '../session/scope';
import type { TransactionScope } from '../session/transaction-scope';

const IDLE_MS = 1000;
/** Between the steps through a backlog. */
const BUSY_MS = 5;
const STEP_ENTRIES = 500;

const sweepers = new WeakMap<Connection, Sweeper>();

/** Handles that share a connection share its sweeper. */
export function sweeperOf(connection: Connection): Sweeper {
  const sweeper = sweepers.get(connection) ?? new Sweeper(connection);
  sweepers.set(connection, sweeper);
  return sweeper;
}

class Sweeper {
  readonly #connection: Connection;
  /** A timer set inside a `writeAsync` callback would count as that callback waiting for itself. */
  readonly #asOpener: <R>(work: () => R) => R;
  /** The collections with deadlines: those that a search has found, and those used since. */
  readonly #names: Set<string> = new Set();
  /** What has had its failure reported. It is tried again, in silence. */
  readonly #reported: Set<string> = new Set();
  #hasSearched: boolean = false;
  #timer: Timer | undefined = undefined;
  #isStepping: boolean = false;

  constructor(connection: Connection) {
    const { store } = (this.#connection = connection);
    this.#asOpener = store.host.asyncContext().capture();
    if (!connection.canWrite) return;
    Supplies.of(store).onExpiring = (name: string): void => {
      this.#names.add(name);
      if (this.#timer === undefined) this.#wakeIn(IDLE_MS);
    };
    this.search();
  }

  /** Has the next step look through the catalog for collections with deadlines. */
  search(): void {
    this.#hasSearched = false;
    if (this.#timer === undefined && this.#mayHaveDeadlines()) this.#wakeIn(IDLE_MS);
  }

  /** Sweeps all that it can, and then throws what kept it from the rest. */
  sweepAll(): number {
    const connection = this.#connection;
    connection.store.requireWriter();
    const failures: unknown[] = [];
    let count = 0;
    for (const name of connection.read(WHOLE_CATALOG, ownersIn)) {
      try {
        count += sweep(connection, name, Infinity);
      } catch (error) {
        // Every other collection would wait as long for the lock.
        if (hasCode(error, 'LOCKED')) throw error;
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
    return count;
  }

  async tick(): Promise<void> {
    const { store } = this.#connection;
    if (store.isClosed) return this.#sleep();
    if (this.#isStepping) return;
    this.#isStepping = true;
    try {
      const count = await this.#step();
      if (this.#names.size === 0 && this.#hasSearched) this.#sleep();
      else this.#wakeIn(count === STEP_ENTRIES ? BUSY_MS : IDLE_MS);
    } catch (error) {
      if (!hasCode(error, 'LOCKED') && !hasCode(error, 'CLOSED')) this.#report(store.name, error);
      this.#wakeIn(IDLE_MS);
    } finally {
      this.#isStepping = false;
    }
  }

  /** Damage to the catalog must not keep a database from opening. A failed read is tried again. */
  #mayHaveDeadlines(): boolean {
    try {
      return this.#connection.read(WHOLE_CATALOG, ({ hasAttached }: Catalog) => hasAttached);
    } catch (error) {
      return hasCode(error, 'IO');
    }
  }

  #wakeIn(ms: number): void {
    this.#sleep();
    if (this.#connection.store.isClosed) return;
    this.#timer = this.#asOpener((): Timer => weakTimer(this.#connection.store.host, ms, this));
  }

  #sleep(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #step(): number | Promise<number> {
    const connection = this.#connection;
    if (!this.#hasSearched)
      for (const name of connection.read(WHOLE_CATALOG, ownersIn)) this.#names.add(name);
    this.#hasSearched = true;
    const due = [...this.#names].filter((name: string) =>
      this.#attempt(name, (): number => this.#expiredCount(name)),
    );
    if (due.length === 0) return 0;
    const work = (scope: TransactionScope): number => {
      let count = 0;
      for (const name of due) {
        const sweepSome = (): number => sweep(scope, name, STEP_ENTRIES - count);
        count += this.#attempt(name, (): number => scope.savepoint(sweepSome));
        if (count === STEP_ENTRIES) break;
      }
      return count;
    };
    // A queued write holds the transaction across ticks, which a program of bare writes does not expect.
    return connection.store.isExclusive && !this.#isTransactionOpen
      ? connection.transact(work)
      : connection.queue.inTurn(() => connection.transact(work));
  }

  get #isTransactionOpen(): boolean {
    return this.#connection.store.writer?.transaction !== undefined;
  }

  #expiredCount(name: string): number {
    const connection = this.#connection;
    const count = connection.read(
      WHOLE_CATALOG,
      (catalog: Catalog) => expiringIn(catalog, connection, name)?.deadlines?.expiredCount,
    );
    // An open transaction may be about to commit it.
    if (count === undefined && !this.#isTransactionOpen) this.#names.delete(name);
    return count ?? 0;
  }

  /** Damage, or a user's function that throws, must not keep the other collections from being swept. */
  #attempt(name: string, work: () => number): number {
    try {
      return work();
    } catch (error) {
      // A handle may lack a collection's code, and leave it to one that has it.
      if (hasCode(error, 'MISMATCH')) return 0;
      this.#report(`${labelOf(name)} in ${this.#connection.store.name}`, error);
      return 0;
    }
  }

  #report(subject: string, error: unknown): void {
    if (this.#reported.has(subject)) return;
    this.#reported.add(subject);
    this.#connection.store.host.warn(`${subject} cannot be swept: ${renderFailure(error)}`);
  }
}

function sweep(scope: Scope, name: string, mostEntries: number): number {
  return scope.write(WHOLE_CATALOG, (catalog: Catalog, mutations: Mutations): number => {
    const collection = expiringIn(catalog, scope, name);
    return collection ? mutations.sweep(collection, mostEntries) : 0;
  });
}

/** It keeps alive neither the process, nor a database that was dropped without being closed. */
function weakTimer(host: Host, ms: number, sweeper: Sweeper): Timer {
  const weak = new WeakRef(sweeper);
  const timer = host.every(ms, (): void => void (weak.deref()?.tick() ?? timer.cancel()));
  timer.unref();
  return timer;
}
