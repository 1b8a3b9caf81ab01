// npm run soak -- [--minutes M] [--crashes N] [--seed S] [--jobs J] [--round R]

import os from 'node:os';
import { Command, InvalidArgumentError } from 'commander';
import { addCounts } from './model/reply';
import { ModelWorker } from './model/worker';
import { kindOfRound, runRound } from './soak/rounds';

interface SoakOptions {
  readonly minutes?: number;
  readonly crashes?: number;
  readonly seed: number;
  readonly jobs: number;
  readonly round?: number;
}

const DEFAULT_MINUTES = 10;
const REPORT_EVERY_MS = 30_000;

function numberThat(isValid: (value: number) => boolean, rule: string): (text: string) => number {
  return (text: string): number => {
    if (text.trim() !== '' && isValid(Number(text))) return Number(text);
    throw new InvalidArgumentError(`It must be ${rule}.`);
  };
}

function readOptions(): SoakOptions {
  const whole = (least: number): ((text: string) => number) =>
    numberThat(
      (value: number): boolean => Number.isInteger(value) && value >= least && value < 2 ** 32,
      `a whole number from ${least} to 2^32 - 1`,
    );
  const positive = numberThat((value: number): boolean => value > 0, 'above 0');
  return new Command('npm run soak --')
    .description('Runs simulated crashes, real kills, bank transfers and damaged files.')
    .option(
      '--minutes <M>',
      `how long to run (default: ${DEFAULT_MINUTES}, or until --crashes)`,
      positive,
    )
    .option('--crashes <N>', 'stops after this many simulated crashes', whole(1))
    .option('--seed <S>', 'decides every round', whole(0), Date.now() % 1e9)
    .option('--jobs <J>', 'how many rounds run at once', whole(1), os.availableParallelism())
    .option('--round <R>', 'replays only this round', whole(0))
    .parse()
    .opts<SoakOptions>();
}

async function soak(options: SoakOptions): Promise<void> {
  const { seed, jobs, crashes = Infinity, round: onlyRound } = options;
  const { minutes = crashes === Infinity ? DEFAULT_MINUTES : Infinity } = options;
  const startMs = performance.now();
  const elapsedMinutes = (): number => (performance.now() - startMs) / 60_000;
  const totals: Record<string, number> = { crashes: 0, realKills: 0 };
  const summary = (): string =>
    `${elapsedMinutes().toFixed(1)} min: ${totals.crashes} simulated crashes, ` +
    `${totals.realKills} real kills`;
  const seconds: Record<string, number> = {};
  const isDone = (): boolean => elapsedMinutes() >= minutes || totals.crashes >= crashes;
  let nextRound = onlyRound ?? 0;
  let failures = 0;

  async function work(): Promise<void> {
    using worker = new ModelWorker();
    do {
      const round = nextRound++;
      const beganMs = performance.now();
      const reply = await runRound(worker, seed, round);
      addCounts(seconds, {
        [kindOfRound(round)]: Math.round((performance.now() - beganMs) / 1000),
      });
      if ('failure' in reply) {
        failures++;
        console.error(
          `${reply.failure}\n\nReplay: npm run soak -- --seed ${seed} --round ${round}`,
        );
        break;
      }
      addCounts(totals, reply.counts);
    } while (onlyRound === undefined && failures === 0 && !isDone());
  }

  console.log(`Seed ${seed}`);
  const reporter = setInterval((): void => console.log(summary()), REPORT_EVERY_MS);
  await Promise.all(Array.from({ length: onlyRound === undefined ? jobs : 1 }, work));
  clearInterval(reporter);
  console.table(totals);
  console.log('Seconds in each kind of round:', seconds);
  console.log(`${failures === 0 ? 'Passed' : 'FAILED'} with seed ${seed} after ${summary()}`);
  if (failures > 0) process.exitCode = 1;
}

void soak(readOptions());
