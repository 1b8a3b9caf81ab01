// The bank test: a writer and four readers on one real file, killed and suspended at random.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { open, type Snapshot } from '@treering/db';
import { Random } from '../random';
import { availableSurroundings, type Surroundings } from '../surroundings';
import { Actor, type Host } from './actor';
import { audit, openAccounts, PAGE_BYTES } from './ledger';
import type { ActorSetup, Order, Report } from './messages';

export interface BankOptions {
  /** Decides the transfers and the order of the faults. The system decides their timing. */
  readonly seed: number;
  /** It runs at least this long, and until every kind of fault has happened. */
  readonly durationMs: number;
  /** Each actor starts in one of these. By default, in any that the system allows. */
  readonly surroundings?: readonly Surroundings[];
}

export interface BankResult {
  readonly commits: number;
  readonly audits: number;
  /** Those of a log that has dropped segments, so that its pages are being reused. */
  readonly sweptAudits: number;
  readonly kills: number;
  readonly suspensions: number;
  readonly peakFileBytes: number;
}

/**
 * One revision takes about 25 pages and ten may be pinned. The rest is for a reader that is stopped
 * in the moment when it holds every revision. Without reuse, `FEWEST_COMMITS` would pass the limit.
 */
const FILE_LIMIT_BYTES = 2000 * PAGE_BYTES;
const FEWEST_COMMITS = 500;
/** A reader's pauses are bounded in the writer's rounds, so that the limit holds on any machine. */
const SUSPENDED_ROUNDS = 4;
const MOST_LAG_ROUNDS = 6;
const STALL_MS = 60_000;

const WRITER = 0;
const READER_HOSTS: readonly Host[] = ['worker', 'worker', 'process', 'process'];
const CAN_SUSPEND = process.platform !== 'win32';

/** Rejects, naming the seed, at a wrong total, a revision that goes back or a file that grows. */
export async function runBank(options: BankOptions): Promise<BankResult> {
  const { seed, durationMs, surroundings = availableSurroundings() } = options;
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'treering-bank-'));
  const bank = new Bank(path.join(folder, 'bank.db'), new Random(seed), surroundings);
  try {
    return await bank.run(durationMs);
  } catch (error) {
    throw new Error(`The bank failed with seed ${seed}: ${error}`, { cause: error });
  } finally {
    await bank.stop();
    fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}

class Bank {
  readonly #path: string;
  readonly #random: Random;
  readonly #surroundings: readonly Surroundings[];
  readonly #actors: Actor[] = [];
  readonly #counts = { audits: 0, sweptAudits: 0, kills: 0, suspensions: 0, peakFileBytes: 0 };
  #floor: number = 1;
  #failure: string | undefined = undefined;

  constructor(filePath: string, random: Random, surroundings: readonly Surroundings[]) {
    this.#surroundings = surroundings;
    this.#path = filePath;
    this.#random = random;
  }

  async run(durationMs: number): Promise<BankResult> {
    const endMs = performance.now() + durationMs;
    const first = open(this.#path, { pageBytes: PAGE_BYTES });
    first.write(openAccounts);
    first.close();
    this.#start(WRITER, 'process');
    READER_HOSTS.forEach((host: Host, index: number): void => this.#start(index + 1, host));
    do {
      for (const fault of this.#random.shuffled(this.#faults())) {
        await this.#progress(this.#actors, 1);
        await delay(this.#random.below(30));
        await fault();
      }
    } while (performance.now() < endMs);
    do await this.#progress(this.#actors, 1);
    while (this.#floor <= FEWEST_COMMITS);
    await this.stop();
    return { commits: this.#finalAudit() - 1, ...this.#counts };
  }

  async stop(): Promise<void> {
    await Promise.all(this.#actors.splice(0).map((actor: Actor) => actor.kill()));
  }

  #faults(): (() => Promise<void>)[] {
    const readerOn = (host: Host): number => 1 + READER_HOSTS.indexOf(host) + this.#random.below(2);
    const faults = [
      (): Promise<void> => this.#replace(readerOn('worker'), 'worker'),
      (): Promise<void> => this.#replace(readerOn('process'), 'process'),
      async (): Promise<void> => {
        await this.#replace(WRITER, 'worker');
        await this.#progress([this.#actors[WRITER]], 2);
        await delay(this.#random.below(10));
        await this.#replace(WRITER, 'process');
      },
    ];
    if (!CAN_SUSPEND) return faults;
    // Those that go on show that neither side waits for the other.
    return [
      ...faults,
      (): Promise<void> => this.#suspend(WRITER, this.#actors.slice(1)),
      (): Promise<void> => this.#suspend(readerOn('process'), [this.#actors[WRITER]]),
    ];
  }

  #start(index: number, host: Host): void {
    const role = index === WRITER ? 'writer' : 'reader';
    const setup: ActorSetup = { role, path: this.#path, seed: this.#random.uint32() };
    const onReport = async (report: Report): Promise<Order> => {
      this.#note(report);
      if (index === WRITER) await this.#paceWriter();
      // Four readers that never rest would leave the writer little of a small machine.
      else await delay(setup.seed % 10);
      return { floor: this.#floor };
    };
    const surroundings = this.#random.pick(this.#surroundings);
    this.#actors[index] = new Actor(host, surroundings, setup, { floor: this.#floor }, onReport);
  }

  #note(report: Report): void {
    const counts = this.#counts;
    if (report.failure !== undefined) this.#failure ??= report.failure;
    else {
      this.#floor = Math.max(this.#floor, report.revision);
      counts.audits += report.audits;
      if (report.laps > 0) counts.sweptAudits += report.audits;
      counts.peakFileBytes = Math.max(counts.peakFileBytes, fs.statSync(this.#path).size);
      if (counts.peakFileBytes > FILE_LIMIT_BYTES) {
        this.#failure ??= `the file has grown to ${counts.peakFileBytes} bytes`;
      }
    }
  }

  async #paceWriter(): Promise<void> {
    for (const reader of this.#actors.slice(1)) reader.lag++;
    const lags = (reader: Actor): boolean => reader.lag > MOST_LAG_ROUNDS;
    while (this.#actors.slice(1).some(lags)) await delay(1);
  }

  async #replace(index: number, host: Host): Promise<void> {
    await this.#actors[index].kill();
    this.#counts.kills++;
    this.#start(index, host);
  }

  async #suspend(index: number, others: readonly Actor[]): Promise<void> {
    this.#actors[index].signal('SIGSTOP');
    this.#actors[index].lag = 0;
    this.#counts.suspensions++;
    await this.#progress(others, SUSPENDED_ROUNDS);
    this.#actors[index].signal('SIGCONT');
  }

  /** Waits until each of `actors` has finished so many more rounds. */
  async #progress(actors: readonly Actor[], rounds: number): Promise<void> {
    const goals = actors.map((actor: Actor): number => actor.rounds + rounds);
    const deadlineMs = performance.now() + STALL_MS;
    while (actors.some((actor: Actor, index: number): boolean => actor.rounds < goals[index])) {
      if (performance.now() > deadlineMs) this.#failure ??= 'an actor has stalled';
      if (this.#failure !== undefined) throw new Error(this.#failure);
      await delay(2);
    }
  }

  /** Returns the last revision. */
  #finalAudit(): number {
    if (this.#failure !== undefined) throw new Error(this.#failure);
    const db = open(this.#path);
    try {
      if (db.revision < this.#floor) throw new Error(`revision ${this.#floor} has been lost`);
      db.read((snapshot: Snapshot): void => audit(db, snapshot));
      const leftovers = [...db.check().problems, ...db.readers()];
      if (leftovers.length > 0) throw new Error(JSON.stringify(leftovers));
      return db.revision;
    } finally {
      db.close();
    }
  }
}
