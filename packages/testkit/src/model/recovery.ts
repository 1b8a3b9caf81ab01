import { hasCode } from '@treering/core';
import { type Database, openOn, type OpenOptions } from '@treering/db';
import { defaultHost, type Host } from '@treering/store';
import { HeaderSlots, NO_PEERS } from '@treering/store/records';
import type { Random } from '../random';
import { CRASH_CODE, type SimulatedDisk } from '../simulated-disk';
import type { Tally } from './tally';
import type { Outcomes } from './timeline';

/** Under faults, the engine has much to warn of. */
export const QUIET_HOST: Host = { ...defaultHost, warn(): void {} };

/** A commit that a crash may leave. */
export interface Outcome {
  readonly revision: number;
  readonly hasIndexes?: boolean;
  readonly hasExpiry?: boolean;
}

/** Compares a database with a model whose commits are of type `S`. */
export interface Auditor<S> {
  /** Which of `allowed` the database says that it is in. */
  identify(db: Database, allowed: readonly S[]): S;
  /** The same, once all of the database has been found to equal it. */
  audit(db: Database, allowed: readonly S[]): S;
  auditFile?(bytes: Uint8Array, options: OpenOptions, state: S): void;
}

export interface Site<S> {
  readonly disk: SimulatedDisk;
  /** The options that belong to the file. */
  readonly fileOptions: OpenOptions;
  readonly host: Host;
  readonly auditor: Auditor<S>;
  readonly tally: Tally;
}

/** Each unsynced change gives a power cut more ways to go. With none, there is only one. */
export function crashesWorthTrying(disk: SimulatedDisk): number {
  return 1 + Math.min(disk.unsyncedChanges, 3);
}

/** A file whose handles are all gone, and what may be in it. */
export class Wreck<S extends Outcome> {
  hasSyncFailed: boolean = false;
  readonly #disk: SimulatedDisk;
  readonly #options: OpenOptions;
  readonly #host: Host;
  readonly #auditor: Auditor<S>;
  readonly #random: Random;
  readonly #tally: Tally;
  #outcomes: Outcomes<S>;

  constructor(site: Site<S>, outcomes: Outcomes<S>, random: Random) {
    this.#disk = site.disk;
    this.#options = site.fileOptions;
    this.#host = site.host;
    this.#auditor = site.auditor;
    this.#tally = site.tally;
    this.#outcomes = outcomes;
    this.#random = random;
  }

  /** Kills the process, and more often than not cuts the power too. */
  crash(): void {
    this.#disk.killProcess();
    if (!this.#random.chance(0.25)) {
      this.#tally.powerCuts++;
      this.#disk.powerCut();
      this.#loseCache();
    }
    this.#countCrash();
  }

  /** Lets the system drop what a failed sync left unwritten. */
  evict(): void {
    this.#disk.evict();
    this.#loseCache();
  }

  /** Recovers with `open`, perhaps after attempts that fail, and audits the result. */
  recover(open: () => Database = (): Database => this.#open(false)): S {
    while (this.#random.chance(0.3)) this.#recoverBadly();
    if (this.#random.chance(0.1)) this.#lookReadOnly();
    const db = open();
    if (db.recovery?.lostRevision !== undefined) this.#tally.rejectedCommits++;
    const state = this.#auditor.audit(db, this.#outcomes.afterKill);
    // Only now and then, as the independent reader is slow and recoveries are many.
    if (this.#random.chance(0.05))
      this.#auditor.auditFile?.(this.#disk.toBytes(), this.#options, state);
    return state;
  }

  /** Opens and closes the file, with a crash or an error somewhere in either. */
  #recoverBadly(): void {
    const [disk, random] = [this.#disk, this.#random];
    const kind = random.pick(['write', 'sync'] as const);
    const code = random.chance(0.8) ? CRASH_CODE : 'EIO';
    this.hasSyncFailed ||= kind === 'sync' && code !== CRASH_CODE;
    let isTakingOverLog = this.#hasLog();
    disk.failAt(random.between(1, kind === 'write' ? random.pick([5, 12]) : 3), kind, code);
    try {
      const db = this.#open(false);
      isTakingOverLog = false;
      // What a writer has recovered is durable: no later crash may change its mind.
      const found = [this.#auditor.identify(db, this.#outcomes.afterKill)];
      this.#outcomes = { afterKill: found, afterPowerCut: found };
      db.close();
    } catch (error) {
      if (!hasCode(error, 'IO') || disk.armedFaults > 0) throw error;
    }
    if (code !== CRASH_CODE && disk.armedFaults === 0) return;
    this.#tally.crashesInRecovery++;
    if (isTakingOverLog) this.#tally.crashesInTakeovers++;
    this.crash();
  }

  #countCrash(): void {
    const [tally, allowed] = [this.#tally, this.#outcomes.afterKill];
    const inPlay = [
      ['crashesWithLog', this.#hasLog()],
      ['crashesWithIndexes', allowed.every(({ hasIndexes }: S) => hasIndexes)],
      ['crashesWithExpiry', allowed.every(({ hasExpiry }: S) => hasExpiry)],
      ['crashesWithEncryption', this.#options.key !== undefined],
    ] as const;
    tally.crashes++;
    for (const [name, isInPlay] of inPlay) if (isInPlay) tally[name]++;
    if (inPlay.every(([, isInPlay]): boolean => isInPlay)) tally.crashesWithAllFour++;
  }

  #hasLog(): boolean {
    const slots = new HeaderSlots(this.#disk.open({ readOnly: true }));
    slots.refresh();
    return slots.sound().at(0)?.header.log !== undefined;
  }

  #lookReadOnly(): void {
    try {
      using db = this.#open(true);
      // A creation that was cut short leaves one slot blank, which only a writer can mend.
      if (db.revision === 0 && db.recovery?.damagedHeader) return;
      this.#auditor.audit(db, this.#outcomes.afterKill);
    } catch (error) {
      const mayBeUnborn = this.#outcomes.afterKill[0].revision === 0;
      if (!hasCode(error, 'NOT_FOUND') || !mayBeUnborn) throw error;
    }
  }

  #open(readOnly: boolean): Database {
    const device = this.#disk.open({ readOnly });
    return openOn(
      { device, peers: NO_PEERS },
      { ...this.#options, readOnly, log: true },
      this.#host,
    );
  }

  #loseCache(): void {
    this.#outcomes = { ...this.#outcomes, afterKill: this.#outcomes.afterPowerCut };
  }
}
