import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { bundleProgram } from '@treering/testkit';
import { BENCH } from './paths';
import { Results } from './results';
import type { Figures, Job, Suite } from './suite';

const SUITES = path.join(BENCH, 'src', 'suites');

export function suiteNames(): string[] {
  return fs.readdirSync(SUITES).flatMap((file) => /^([\w-]+)\.ts$/.exec(file)?.[1] ?? []);
}

// Suites are bundled so that no TypeScript loader shares the process that is being measured.
function suiteUrl(name: string): string {
  return pathToFileURL(bundleProgram(path.join(SUITES, `${name}.ts`))).href;
}

export async function loadSuite(name: string): Promise<Suite> {
  return (await import(suiteUrl(name))).suite;
}

async function runJob(suite: string, job: string, entries: number): Promise<Figures> {
  const program = bundleProgram(path.join(BENCH, 'src', 'job-process.ts'));
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'treering-bench-'));
  const child = fork(program, [suiteUrl(suite), job, String(entries), folder], { execArgv: [] });
  // An interrupt ends the job alone, so that its files, which may be gigabytes, are still removed.
  const stop = (): boolean => child.kill();
  process.on('SIGINT', stop).on('SIGTERM', stop);
  try {
    let figures: Figures | undefined;
    child.on('message', (message: Figures) => (figures = message));
    const [code, signal] = await once(child, 'close');
    if (code !== 0 || !figures) throw new Error(`${suite}: ${job} failed (${signal ?? code}).`);
    return figures;
  } finally {
    process.off('SIGINT', stop).off('SIGTERM', stop);
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

/** The jobs take turns, so that a slow spell of the machine does not fall on one of them. */
export async function runSuite(
  suite: string,
  jobs: Job[],
  entries: number,
  runs: number,
): Promise<Results> {
  const results = new Results(entries);
  for (let run = 1; run <= runs; run++) {
    for (const { name } of jobs) {
      console.error(`${suite}, run ${run} of ${runs}: ${name}`);
      results.add(name, await runJob(suite, name, entries));
    }
  }
  return results;
}
