import fc from 'fast-check';
import { Random } from '../random';
import { API_ACTIONS, FAULT_ACTIONS } from './actions';
import type { Action, Actions } from './actions/action';
import { burst } from './actions/bursts';
import { auditAll, reopen } from './actions/lifecycle';
import { write } from './actions/transactions';
import { dealWith } from './aftermath';
import type { CommitKind } from './log-events';
import { crashesWorthTrying, Wreck } from './recovery';
import type { State } from './state';
import { Tally } from './tally';
import { World } from './world';

export interface ModelOptions {
  readonly seed: number;
  readonly runs: number;
  /** Whether the disk crashes and fails. */
  readonly faults: boolean;
  /** Whether a small file is also crashed at every change. The plans stay the same. */
  readonly isDense?: boolean;
  /** How many shorter plans to try after a failure. */
  readonly mostShrinks?: number;
  /** Counts are added to this one. */
  readonly tally?: Tally;
}

/** An action's name and the seed of its details. Any step can be left out, so plans shrink well. */
type Step = readonly [action: string, seed: number];

const MOST_STEPS = 80;
/** How often a change to the file is also tried as the moment of a crash, on a copy of the disk. */
const SIDE_CRASH_ODDS = 0.3;
/** In a larger file the odds fall in proportion, since each crash is followed by reading all of it. */
const SMALL_FILE_BYTES = 50_000;
const [MOST_SIDE_CRASHES_PER_STEP, MOST_DENSE_CRASHES_PER_STEP] = [8, 64];
/** A burst makes many appends, so only this share of the crashes in them is tried. */
const APPEND_CRASH_SHARE = 0.1;
/** The step that stands for a burst of others, and how often it is chosen. */
const [BURST, BURST_WEIGHT] = ['burst', 3];

const SEEDS = fc.noShrink(fc.noBias(fc.nat()));

/** Drives databases and the model through random plans, and throws with the smallest that fails. */
export async function runModel(options: ModelOptions): Promise<Tally> {
  const { seed, runs, faults, isDense = false, mostShrinks = 150, tally = new Tally() } = options;
  const actions: Actions = faults ? { ...API_ACTIONS, ...FAULT_ACTIONS } : API_ACTIONS;
  const names = Object.entries(actions).flatMap(([name, [weight]]): string[] =>
    new Array<string>(weight).fill(name),
  );
  names.push(...new Array<string>(BURST_WEIGHT).fill(BURST));
  const step = fc.tuple(fc.noShrink(fc.noBias(fc.constantFrom(...names))), SEEDS);
  const steps = fc.array(step, { maxLength: MOST_STEPS, size: 'max' });
  let shrinks: number | undefined;
  const property = fc.asyncProperty(SEEDS, steps, async (worldSeed: number, plan: Step[]) => {
    // Counted and not timed, so that a seed gives the same report everywhere.
    if (shrinks !== undefined && ++shrinks > mostShrinks) return;
    const run = new Run(new World(worldSeed, tally), faults, isDense);
    try {
      await run.follow(plan, actions, worldSeed);
    } catch (error) {
      shrinks ??= 0;
      throw error;
    } finally {
      run.world.abandon();
    }
  });
  await fc.assert(property, { seed, numRuns: runs, unbiased: true });
  return tally;
}

class Run {
  readonly world: World;
  readonly #hasFaults: boolean;
  readonly #isDense: boolean;
  /** Only in some runs, as it would never let a reader sleep. */
  #peeks: boolean = false;

  constructor(world: World, hasFaults: boolean, isDense: boolean) {
    this.world = world;
    this.#hasFaults = hasFaults;
    this.#isDense = isDense;
  }

  async follow(plan: readonly Step[], actions: Actions, seed: number): Promise<void> {
    this.#peeks = seed % 5 < 2;
    // Now and then, the creation of the file is what fails.
    if (this.#hasFaults && seed % 6 === 0) this.world.saboteur.arm(new Random(seed));
    await this.#perform(reopen, seed + 1);
    for (const [name, stepSeed] of plan) {
      const random = new Random(stepSeed);
      if (name !== BURST) await this.#perform(actions[name][1], stepSeed);
      else
        for (const action of burst(actions, random)) await this.#perform(action, random.uint32());
    }
    // A last commit stores the free list, so that a page which only memory had lost shows too.
    for (const last of [write, reopen, auditAll]) await this.#perform(last, seed + 2);
    this.world.tally.runs++;
  }

  async #perform(action: Action, seed: number): Promise<void> {
    const { world } = this;
    const { saboteur } = world;
    const random = new Random(seed);
    const sideCrashes = this.#hasFaults ? this.#collectSideCrashes(new Random(~seed)) : [];
    world.tally.steps++;
    try {
      await action(world, random);
    } catch (error) {
      if (!saboteur.explains(error)) {
        const after = saboteur.mishap === undefined ? '' : ` after a ${saboteur.mishap}`;
        throw new Error(`${action.name} failed${after}, in the step of seed ${seed}`, {
          cause: error,
        });
      }
    }
    for (const wreck of sideCrashes) {
      wreck.crash();
      wreck.recover();
    }
    const { mishap } = saboteur;
    if (mishap !== undefined) saboteur.spare((): void => dealWith(mishap, world, random));
  }

  /** A real crash ends every snapshot and cache. These leave the run to build up a longer past. */
  #collectSideCrashes(random: Random): Wreck<State>[] {
    const { disk, fileOptions, host, auditor, tally, timeline, saboteur } = this.world;
    const wrecks: Wreck<State>[] = [];
    const isDense = this.#isDense && disk.sizeBytes <= SMALL_FILE_BYTES;
    const most = isDense ? MOST_DENSE_CRASHES_PER_STEP : MOST_SIDE_CRASHES_PER_STEP;
    let firstOfCommit = 0;
    this.world.afterCommit = (kind: CommitKind): void => {
      if (kind === 'append' && !isDense && !random.chance(APPEND_CRASH_SHARE))
        wrecks.length = firstOfCommit;
      if (kind === 'append') tally.crashesInAppends += wrecks.length - firstOfCommit;
      if (kind === 'slice') tally.crashesInSlices += wrecks.length - firstOfCommit;
      firstOfCommit = wrecks.length;
    };
    saboteur.beforeChange = (): void => {
      if (this.#peeks && random.chance(0.5)) this.world.peek();
      const odds = SIDE_CRASH_ODDS * Math.min(1, SMALL_FILE_BYTES / disk.sizeBytes);
      const isStillDense = isDense && disk.sizeBytes <= SMALL_FILE_BYTES;
      const count = isStillDense ? crashesWorthTrying(disk) : Number(random.chance(odds));
      for (let left = Math.min(count, most - wrecks.length); left > 0; left--) {
        const copy = disk.clone(random.uint32());
        copy.capacityBytes = Infinity;
        copy.shortTransfers = false;
        const site = { disk: copy, fileOptions, host, auditor, tally };
        wrecks.push(new Wreck(site, timeline.outcomes, random));
      }
    };
    return wrecks;
  }
}
