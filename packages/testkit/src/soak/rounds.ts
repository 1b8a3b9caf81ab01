import { runBank } from '../bank/run';
import { runFuzz } from '../fuzz/run';
import { runKills } from '../kills/run';
import { type Reply, replyOf } from '../model/reply';
import type { ModelWorker } from '../model/worker';
import { Random } from '../random';

/** Up to half a minute of one kind of test. */
export type Round = 'crashes' | 'attached' | 'model' | 'kills' | 'bank' | 'fuzz';

const RUNS_PER_ROUND = 20;
const ATTACHED_RUNS_PER_ROUND = 6;
const KILLS_PER_ROUND = 15;
const BANK_MS = 3000;
const FILES_PER_ROUND = 80;

const SIMULATED: readonly Round[] = ['crashes', 'crashes', 'attached', 'crashes', 'crashes'];

/** Round n of a soak is the n-th of these, over and over. Even a short soak has every kind. */
const SCHEDULE: readonly Round[] = [
  ...(['crashes', 'kills', 'bank', 'attached', 'fuzz', 'model'] as const),
  ...([...SIMULATED, 'kills', ...SIMULATED, 'bank', ...SIMULATED, 'kills', ...SIMULATED] as const),
];

export function kindOfRound(round: number): Round {
  return SCHEDULE[round % SCHEDULE.length];
}

async function kills(seed: number): Promise<object> {
  const { commits, logs } = await runKills(seed, KILLS_PER_ROUND, seed % 2 === 0 ? 512 : 4096);
  return { realKills: KILLS_PER_ROUND, realCommits: commits, realKillsWithLogs: logs };
}

async function bank(seed: number): Promise<object> {
  const result = await runBank({ seed, durationMs: BANK_MS });
  return { bankCommits: result.commits, bankAudits: result.audits, bankKills: result.kills };
}

/** A round depends on nothing but these two numbers, so it can be replayed alone. */
export function runRound(worker: ModelWorker, soakSeed: number, round: number): Promise<Reply> {
  const seed = new Random(soakSeed * 2 ** 20 + round).uint32() >>> 1;
  const kind = kindOfRound(round);
  if (kind === 'kills') return replyOf(kills(seed));
  if (kind === 'bank') return replyOf(bank(seed));
  if (kind === 'fuzz') return replyOf(runFuzz(seed, Array(FILES_PER_ROUND).keys()));
  if (kind === 'attached') return worker.run({ seed, attachedRuns: ATTACHED_RUNS_PER_ROUND });
  return worker.run({ seed, runs: RUNS_PER_ROUND, faults: kind === 'crashes', isDense: true });
}
