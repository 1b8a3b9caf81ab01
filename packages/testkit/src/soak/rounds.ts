import { runBank } from '../bank/run';
import { runKills } from '../kills/run';
import { runModel } from '../model/run';
import { Random } from '../random';

export type Counts = Record<string, number>;

/** A few seconds of one kind of test. */
type Round = (seed: number) => Promise<Counts>;

const KILLS_PER_ROUND = 15;

async function crashes(seed: number): Promise<Counts> {
  return { ...(await runModel({ seed, runs: 20, faults: true })) };
}

async function model(seed: number): Promise<Counts> {
  return { ...(await runModel({ seed, runs: 20, faults: false })) };
}

async function kills(seed: number): Promise<Counts> {
  const { commits } = await runKills(seed, KILLS_PER_ROUND);
  return { realKills: KILLS_PER_ROUND, realCommits: commits };
}

async function bank(seed: number): Promise<Counts> {
  const { commits, audits, kills } = await runBank({ seed, durationMs: 3000 });
  return { bankCommits: commits, bankAudits: audits, bankKills: kills };
}

/** Round n of a soak is the n-th of these, over and over. */
const SCHEDULE: readonly Round[] = [
  ...[crashes, kills, model, bank],
  ...Array.from({ length: 6 }, (): Round[] => [crashes, crashes, crashes, kills]).flat(),
];

/** It depends on nothing but its two numbers, so one round can be replayed alone. */
export function runRound(soakSeed: number, round: number): Promise<Counts> {
  const seed = new Random(soakSeed * 2 ** 20 + round).uint32() >>> 1;
  return SCHEDULE[round % SCHEDULE.length](seed);
}
