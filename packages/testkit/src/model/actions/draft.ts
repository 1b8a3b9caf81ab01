import type { Database, Transaction } from '@treering/db';
import type { Random } from '../../random';
import { auditView } from '../audit';
import { editSome, readSome, type Workspace } from '../scope';
import type { Data } from '../state';
import type { World } from '../world';

/** Thrown by a callback that wants its changes undone. */
export const UNDO = new Error('undo');

const MAX_SAVEPOINT_DEPTH = 3;

/** An open transaction beside the model's version of it. */
export class Draft implements Workspace {
  readonly source: Transaction;
  readonly isTransaction: boolean = true;
  editsSmall: boolean;
  data: Data;
  readonly #world: World;
  readonly #db: Database;

  constructor(world: World, db: Database, transaction: Transaction, data: Data) {
    this.#world = world;
    this.#db = db;
    this.source = transaction;
    this.editsSmall = world.editsSmall;
    this.data = data;
  }

  change<T>(data: Data, call: () => T): T {
    const result = call();
    this.data = data;
    return result;
  }

  /** Makes a few moves. Some swallow an injected error, as a careless program would. */
  work(random: Random, depth: number = 0): void {
    for (let moves = random.between(1, 6); moves > 0; moves--) {
      try {
        this.#move(random, depth);
      } catch (error) {
        if (!this.#world.saboteur.explains(error) || random.chance(0.3)) throw error;
      }
    }
  }

  #move(random: Random, depth: number): void {
    const choice = random.below(100);
    if (choice < 60) editSome(this.#db, this, random);
    else if (choice < 78) readSome(this.#db, this, random);
    else if (choice < 80) auditView(this);
    else if (choice < 82) this.#db.clearCache();
    else if (choice < 86) this.#readOutside(random);
    else if (depth < MAX_SAVEPOINT_DEPTH) this.#savepoint(random, depth + 1);
  }

  /** Nobody sees the transaction before it commits, not even its own handle. */
  #readOutside(random: Random): void {
    const db = random.pick(this.#world.handles);
    readSome(db, { source: db, data: this.#world.latest.data }, random);
  }

  #savepoint(random: Random, depth: number): void {
    const { data: before, editsSmall } = this;
    const isUndone = random.chance(0.5);
    // Such a savepoint may leave the log, which its rollback must bring back.
    if (isUndone && random.chance(0.05)) this.editsSmall = false;
    try {
      this.source.savepoint((): void => {
        this.work(random, depth);
        if (isUndone) throw UNDO;
      });
    } catch (error) {
      this.data = before;
      if (error !== UNDO) throw error;
    } finally {
      this.editsSmall = editsSmall;
    }
  }
}
