import { type ChildProcess, fork } from 'node:child_process';
import path from 'node:path';
import { runBank } from '../bank/run';
import { runKills } from '../kills/run';
import type { ModelOptions } from '../model/run';
import { bundleProgram } from '../programs';
import { Random } from '../random';
import { type Reply, replyOf } from './reply';

/** A few seconds of one kind of test. */
type Round = 'crashes' | 'model' | 'kills' | 'bank';

const RUNS_PER_ROUND = 20;
const KILLS_PER_ROUND = 15;
const BANK_MS = 3000;

/** Round n of a soak is the n-th of these, over and over. */
const SCHEDULE: readonly Round[] = [
  'model',
  'bank',
  ...new Array<Round[]>(8).fill(['crashes', 'kills', 'crashes', 'crashes', 'crashes']).flat(),
];

async function kills(seed: number): Promise<object> {
  const { commits } = await runKills(seed, KILLS_PER_ROUND);
  return { realKills: KILLS_PER_ROUND, realCommits: commits };
}

async function bank(seed: number): Promise<object> {
  const result = await runBank({ seed, durationMs: BANK_MS });
  return { bankCommits: result.commits, bankAudits: result.audits, bankKills: result.kills };
}

/** Runs one round at a time, and so keeps about one core busy. */
export class RoundRunner {
  readonly #worker: ChildProcess = fork(bundleProgram(path.join(__dirname, 'worker.ts')), {
    execArgv: [],
  });

  /** A round depends on nothing but these two numbers, so it can be replayed alone. */
  run(soakSeed: number, round: number): Promise<Reply> {
    const seed = new Random(soakSeed * 2 ** 20 + round).uint32() >>> 1;
    const kind = SCHEDULE[round % SCHEDULE.length];
    if (kind === 'kills') return replyOf(kills(seed));
    if (kind === 'bank') return replyOf(bank(seed));
    return this.#simulate({ seed, runs: RUNS_PER_ROUND, faults: kind === 'crashes' });
  }

  close(): void {
    this.#worker.kill();
  }

  #simulate(options: ModelOptions): Promise<Reply> {
    return new Promise((resolve: (reply: Reply) => void): void => {
      this.#worker.removeAllListeners('exit');
      this.#worker.once('exit', (code: number | null, signal: string | null): void =>
        resolve({ failure: `the worker ended with ${signal ?? code}` }),
      );
      this.#worker.once('message', resolve).send(options);
    });
  }
}
