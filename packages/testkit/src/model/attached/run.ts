// One map with indexes and expiry, on a clock that the run moves.

import { TreeringError } from '@treering/core';
import {
  type Collections,
  type Database,
  openOn,
  type OpenOptions,
  type Snapshot,
  type Transaction,
} from '@treering/db';
import type { Host } from '@treering/store';
import { ManualClock } from '../../manual-clock';
import { Random } from '../../random';
import { type DiskCall, SimulatedDisk } from '../../simulated-disk';
import { UNDO } from '../actions/draft';
import { requireSound } from '../audit';
import { expectSame } from '../expect';
import { lapsOf, logOf } from '../log-events';
import { crashesWorthTrying, QUIET_HOST, type Site, Wreck } from '../recovery';
import { Tally } from '../tally';
import { auditorAt, type Committed, compareSome, type Sight } from './compare';
import { INDEXES, type MapKind, NAME, People, peopleIn } from './people';
import { drawWrite } from './writes';

export const MAPS: readonly [MapKind, options: object][] = [
  ['tree', {}],
  ['tree', { compress: true }],
  ['hashMap', { bucketEntries: 4, hashSeed: 1 }],
];

export interface AttachedOptions {
  readonly seed: number;
  readonly map: (typeof MAPS)[number];
  readonly isEncrypted: boolean;
  /** If so, it soon keeps to small commits, and goes on until slices have swept through a log. */
  readonly calmsDown: boolean;
  /** How often a change to a file with a log is also tried as the moment of a crash, on a copy of the disk. */
  readonly sideCrashOdds: number;
}

const [LEAST_STEPS, MOST_STEPS, STEPS_BEFORE_CALM] = [200, 2000, 30];
/** A commit without a log makes many more changes than an append, and would get most crashes. */
const UNLOGGED_CRASH_SHARE = 0.25;

/** Returns the names of what happened, so that a test can require that it was enough. */
export async function runAttached(options: AttachedOptions, tally: Tally): Promise<Set<string>> {
  const run = new Run(options, tally);
  const goesOn = (): boolean => run.isCalm && !run.events.has('swept log');
  for (let step = 0; step < LEAST_STEPS || (goesOn() && step < MOST_STEPS); step++) {
    try {
      if (options.calmsDown && step === STEPS_BEFORE_CALM) run.calmDown();
      await run.step();
    } catch (cause) {
      throw new Error(`step ${step} of ${JSON.stringify(options)} failed`, { cause });
    }
    tally.steps++;
  }
  run.close();
  tally.runs++;
  return run.events;
}

/** Runs that mostly have all of a log, indexes, expiry and encryption, with many crashes. */
export async function crashAttached(seed: number, runs: number): Promise<Tally> {
  const [random, tally] = [new Random(seed), new Tally()];
  for (let left = runs; left > 0; left--) {
    const [isEncrypted, calmsDown] = [random.chance(0.7), random.chance(0.8)];
    const options = { seed: random.uint32(), map: random.pick(MAPS), isEncrypted, calmsDown };
    await runAttached({ ...options, sideCrashOdds: 1 }, tally);
  }
  return tally;
}

/** The code of a refusal. Any other error passes through. */
function refusalOf(work: () => unknown): string | undefined {
  try {
    return void work();
  } catch (error) {
    if (!(error instanceof TreeringError) || error.code === 'IO') throw error;
    return error.code;
  }
}

class Run {
  readonly random: Random;
  readonly kind: MapKind;
  readonly events: Set<string> = new Set();
  isCalm: boolean = false;
  readonly #clock: ManualClock = new ManualClock();
  readonly #disk: SimulatedDisk;
  readonly #fileOptions: OpenOptions;
  readonly #sideCrashOdds: number;
  readonly #tally: Tally;
  #db!: Database;
  #people: People = new People();
  /** What the commit under way leaves. */
  #pending: People = this.#people;
  #tagged: People | undefined = undefined;
  #snapshots: (Sight & { place: Snapshot })[] = [];
  /** Whether this open() has been given the key function. */
  #hasFunction: boolean = false;

  constructor({ seed, map, isEncrypted, sideCrashOdds }: AttachedOptions, tally: Tally) {
    this.random = new Random(seed);
    this.kind = map[0];
    this.#disk = new SimulatedDisk(seed);
    this.#fileOptions = { pageBytes: 512, key: isEncrypted ? this.random.bytes(32) : undefined };
    this.#sideCrashOdds = sideCrashOdds;
    this.#tally = tally;
    peopleIn(this.#open(), this.kind, { ...map[1], ttlMs: Infinity });
  }

  calmDown(): void {
    this.isCalm = true;
    // After a crash it would have to be declared again, which ends a log.
    peopleIn(this.#db, this.kind).dropIndex('band');
    this.#people = this.#people.copy();
    this.#people.indexes = this.#people.indexes.filter((name: string) => name !== 'band');
    this.#db.close();
    this.#open();
  }

  close(): void {
    requireSound(this.#db);
    this.#db.close();
  }

  async step(): Promise<void> {
    const [random, db, clock] = [this.random, this.#db, this.#clock];
    clock.timeMs += random.below(8);
    const dice = random.below(100);
    const endsLog =
      (dice >= 60 && dice < 72) || (dice >= 82 && dice < 88) || (dice >= 93 && dice < 95);
    if (dice < 60 || (this.isCalm && endsLog)) this.#withSideCrashes(() => this.#change());
    else if (dice < 72) this.#withSideCrashes(() => this.#declare(db, this.#people, clock.timeMs));
    else if (dice < 77) this.#crash();
    else if (dice < 80) this.#withSideCrashes(() => this.#sweep());
    else if (dice < 82) await clock.fireTimers();
    else if (dice < 85) {
      db.tag('then');
      this.#tagged = this.#people;
    } else if (dice < 88 && this.#tagged) this.#withSideCrashes(() => this.#restore());
    else if (dice < 93) this.#snapshots.unshift({ ...this.#sight(), place: db.snapshot() });
    else if (dice < 95) {
      db.rename(NAME, 'elsewhere');
      db.rename('elsewhere', NAME);
    } else requireSound(db);
    if (lapsOf(logOf(this.#db)) > 0) this.events.add('swept log');
    for (const { place } of this.#snapshots.splice(2)) place.close();
    compareSome(random.pick([this.#sight(), ...this.#snapshots]), this.kind, random);
  }

  #sight(): Sight {
    return { place: this.#db, people: this.#people, timeMs: this.#clock.timeMs };
  }

  #open(): Database {
    const log = this.random.chance(0.7) || this.isCalm;
    const options = { ...this.#fileOptions, log, cacheBytes: this.random.pick([0, 1e6]) };
    const host: Host = { ...this.#clock.host, warn: QUIET_HOST.warn };
    this.#hasFunction = false;
    this.#snapshots = [];
    return (this.#db = openOn({ device: this.#disk.open() }, options, host));
  }

  /** Like `#declare` and `#nest`, it returns the model as it is afterwards. */
  #write(place: Collections, people: People, timeMs: number): People {
    const next = people.copy();
    const { name, call, result, isIdle } = drawWrite(this, next, timeMs);
    const isLacking = people.indexes.includes('band') && !this.#hasFunction && !isIdle;
    const refusal = isLacking ? 'MISMATCH' : next.breaksUnique(timeMs) ? 'CONSTRAINT' : undefined;
    this.#pending = refusal ? people : next;
    const code = refusalOf(() => expectSame(call(peopleIn(place, this.kind)), result, name));
    expectSame(code, refusal, 'the refusal of', name);
    this.events.add(refusal ?? name);
    return refusal ? people : next;
  }

  #declare(place: Collections, people: People, timeMs: number): People {
    const { random } = this;
    const [index, next] = [random.pick(Object.keys(INDEXES)), people.copy()];
    next.indexes = people.indexes.filter((other: string): boolean => other !== index);
    if (random.chance(0.25)) {
      const wasThere = peopleIn(place, this.kind).dropIndex(index);
      expectSame(wasThere, people.indexes.includes(index), 'dropIndex', index);
      return next;
    }
    // A unique index sweeps first, which takes every function.
    const names = people.indexes.includes('band') ? [index, 'band'] : [index];
    const indexes = Object.fromEntries(names.map((name: string) => [name, INDEXES[name][0]]));
    next.indexes = [...next.indexes, index];
    next.ttlMs = random.pick([Infinity, 40, 200]);
    const code = refusalOf(() => peopleIn(place, this.kind, { indexes, ttlMs: next.ttlMs }));
    expectSame(code, next.breaksUnique(timeMs) ? 'CONSTRAINT' : undefined, 'the build of', index);
    this.events.add(code ? 'refused build' : 'build');
    this.#hasFunction ||= !code && 'band' in indexes;
    return code ? people : next;
  }

  /** Some steps in a transaction or a savepoint, which may be undone. */
  #nest(outer: Transaction | undefined, people: People, timeMs: number, depth: number): People {
    const { random } = this;
    const work = (place: Transaction): People => {
      let draft = people;
      for (let left = random.below(6); left > 0; left--) {
        this.#clock.timeMs += random.below(5);
        const dice = random.below(10);
        if (dice === 0 && !this.isCalm) draft = this.#declare(place, draft, timeMs);
        else if (dice === 1) compareSome({ place, people: draft, timeMs }, this.kind, random);
        else if (dice < 4 && depth < 2) draft = this.#nest(place, draft, timeMs, depth + 1);
        else draft = this.#write(place, draft, timeMs);
      }
      if (random.chance(0.3)) throw UNDO;
      return (this.#pending = draft);
    };
    try {
      return outer === undefined ? this.#db.write(work) : outer.savepoint(work);
    } catch (error) {
      if (error !== UNDO) throw error;
      this.events.add(depth > 0 ? 'undone savepoint' : 'rollback');
      return people;
    }
  }

  #change(): People {
    const { timeMs } = this.#clock;
    return this.random.chance(0.5)
      ? this.#write(this.#db, this.#people, timeMs)
      : this.#nest(undefined, this.#people, timeMs, 0);
  }

  #restore(): People {
    this.#db.restore('then');
    this.events.add('restore');
    return this.#tagged!;
  }

  #sweep(): People {
    const [db, people] = [this.#db, this.#people];
    const code = refusalOf(() => db.sweep() > 0 && this.events.add('sweep'));
    if (code === undefined) {
      const count = people.live(this.#clock.timeMs).length;
      expectSame(db.stats().collections[0].entries, count, 'what a sweep left');
    } else {
      const isLacking = people.indexes.includes('band') && !this.#hasFunction;
      expectSame(code, isLacking ? 'MISMATCH' : undefined, 'the refusal of a sweep');
    }
    return people;
  }

  #committed(revision: number, people: People = this.#people): Committed {
    const hasExpiry = people.expires(this.#clock.timeMs);
    return { revision, people, hasIndexes: people.indexes.length > 0, hasExpiry };
  }

  /** Every commit is durable, so a power cut may leave only what a kill may. */
  #wreck(disk: SimulatedDisk, allowed: Committed[], random: Random): Wreck<Committed> {
    const { timeMs } = this.#clock;
    const { host } = Object.assign(new ManualClock(), { timeMs });
    const site: Site<Committed> = {
      disk,
      fileOptions: this.#fileOptions,
      tally: this.#tally,
      host: { ...host, warn: QUIET_HOST.warn },
      auditor: auditorAt(timeMs, this.kind),
    };
    return new Wreck(site, { afterKill: allowed, afterPowerCut: allowed }, random);
  }

  #crash(): void {
    const [disk, { revision }] = [this.#disk, this.#db];
    const { crashes } = disk;
    let allowed: Committed[];
    disk.crashAt(this.random.between(1, 12));
    try {
      this.#people = this.#change();
      disk.disarm();
      allowed = [this.#committed(this.#db.revision)];
    } catch (error) {
      if (disk.crashes === crashes) throw error;
      this.events.add('crash');
      allowed = [this.#committed(revision), this.#committed(revision + 1, this.#pending)];
    }
    const wreck = this.#wreck(disk, allowed, this.random);
    wreck.crash();
    this.#people = wreck.recover((): Database => this.#open()).people;
    // Recovery must have written again whatever it needs of the pages that a failed sync left.
    disk.evict();
  }

  /** `commit` makes at most one revision, and returns the model after it. */
  #withSideCrashes(commit: () => People): void {
    const [disk, { revision }, before] = [this.#disk, this.#db, this.#people];
    // Apart from the run's own, so that the odds do not change what the run does.
    const random = new Random(this.random.uint32());
    const odds = this.#sideCrashOdds * (logOf(this.#db) === undefined ? UNLOGGED_CRASH_SHARE : 1);
    const copies: SimulatedDisk[] = [];
    disk.onCall = (call: DiskCall): void => {
      if (call === 'read' || call === 'size' || !random.chance(odds)) return;
      for (let left = crashesWorthTrying(disk); left > 0; left--)
        copies.push(disk.clone(random.uint32()));
    };
    this.#people = commit();
    disk.onCall = undefined;
    const allowed = [this.#committed(revision, before), this.#committed(this.#db.revision)];
    for (const copy of copies) {
      const wreck = this.#wreck(copy, allowed, random);
      wreck.crash();
      wreck.recover();
    }
  }
}
