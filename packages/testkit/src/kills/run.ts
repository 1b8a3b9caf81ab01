import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { open, type OpenOptions } from '@treering/db';
import { lapsOf, logOf } from '../model/log-events';
import { bundleProgram } from '../programs';
import { Random } from '../random';
import { availableSurroundings, nodeIn, signal, type Surroundings } from '../surroundings';
import { tempPath } from '../temp';
import { verifyRevision } from './workload';
import type { WriterJob } from './writer-program';

export interface WriterReport {
  /** The last revision that it acknowledged, if any. */
  readonly acknowledged: number | undefined;
  readonly lastLine: string;
}

interface Ending {
  /** Kills it this long after it has printed so many lines. The first comes just before `open`. */
  readonly kill?: { readonly afterLines: number; readonly delayMs: number };
  /** For `ulimit -f`. */
  readonly fileLimitBlocks?: number;
}

/** Runs a writer in a process of its own, until it is killed or a write fails. */
export async function runWriter(
  job: WriterJob,
  ending: Ending,
  surroundings: Surroundings = 'addon',
): Promise<WriterReport> {
  const { kill, fileLimitBlocks } = ending;
  const program = bundleProgram(path.join(__dirname, 'writer-program.ts'));
  const node = [...nodeIn(surroundings), program, JSON.stringify(job)];
  const limited = ['sh', '-c', `ulimit -f ${fileLimitBlocks} && exec "$@"`, 'sh', ...node];
  const [command, ...args] = fileLimitBlocks === undefined ? node : limited;
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  let [output, errors] = ['', ''];
  let wasKilled = false;
  let timer: NodeJS.Timeout | undefined;
  child.stderr.on('data', (data: Buffer): string => (errors += data));
  child.stdout.on('data', (data: Buffer): void => {
    output += data;
    if (kill === undefined || output.split('\n').length <= kill.afterLines) return;
    timer ??= setTimeout((): void => {
      wasKilled = child.exitCode === null;
      signal(child, 'SIGKILL');
    }, kill.delayMs);
  });
  const [exitCode] = await once(child, 'close');
  clearTimeout(timer);
  // `unshare` complains that it cannot pass its child's SIGKILL on to itself.
  errors = errors.replace(/^unshare: sigprocmask.*\n/m, '');
  if (kill === undefined ? exitCode !== 0 : !wasKilled || errors !== '') {
    throw new Error(
      `the writer ended by itself, with code ${exitCode}: ${output.slice(-50)}${errors}`,
    );
  }
  const lines = output.trim().split('\n');
  const acknowledged = lines.map(Number).findLast(Number.isInteger);
  return { acknowledged, lastLine: lines[lines.length - 1] };
}

/** Requires the file to hold `acknowledged` or the commit after it, whole. Returns which. */
export function verifyFile(
  { file, seed }: WriterJob,
  acknowledged: number,
  readOnly: boolean,
): number {
  using db = open(file, { readOnly });
  if (db.revision !== acknowledged && db.revision !== acknowledged + 1) {
    throw new Error(`revision ${acknowledged} was acknowledged, but the file is at ${db.revision}`);
  }
  verifyRevision(db, seed);
  return db.revision;
}

export interface KillCounts {
  commits: number;
  /** The kills that left a log, and one whose slices had swept through every collection. */
  logs: number;
  sweptLogs: number;
}

function countLog(file: string, counts: KillCounts): void {
  using db = open(file, { readOnly: true });
  const log = logOf(db);
  if (log !== undefined) counts.logs++;
  if (lapsOf(log) > 0) counts.sweptLogs++;
}

/** Kills one writer after another on one file. The seed sets the commits, but not the timing. */
export async function runKills(
  seed: number,
  kills: number,
  pageBytes: number,
): Promise<KillCounts> {
  const random = new Random(seed);
  const file = tempPath();
  const counts: KillCounts = { commits: 0, logs: 0, sweptLogs: 0 };
  let revision = 0;
  try {
    for (let done = 0; done < kills; done++) {
      const options: OpenOptions = {
        pageBytes,
        durability: random.pick(['full', 'relaxed'] as const),
        cacheBytes: random.pick([0, 1 << 20]),
        keepRevisions: random.chance(0.15) ? 3 : 0,
        log: random.chance(0.9),
      };
      const job = { file, seed, options };
      const afterLines = random.chance(0.2) ? 1 : random.between(2, 20) + random.pick([0, 80]);
      const kill = { afterLines, delayMs: random.below(25) };
      const { acknowledged } = await runWriter(job, { kill }, random.pick(availableSurroundings()));
      revision = acknowledged ?? revision;
      if (revision > 0) countLog(file, counts);
      // Looking read-only leaves the recovery to the next writer, which may be killed in it.
      // Looking at a copy leaves it the dead writer's marker, too.
      const copy = { ...job, file: `${file}.copy` };
      const isCopied = revision > 0 && random.chance(0.4);
      if (isCopied) fs.copyFileSync(file, copy.file);
      revision = verifyFile(isCopied ? copy : job, revision, revision > 0 && random.chance(0.6));
    }
  } catch (cause) {
    throw new Error(`The kills failed with seed ${seed}: ${cause}`, { cause });
  }
  // Only now, so that a failure leaves the file to be looked at.
  fs.rmSync(path.dirname(file), { recursive: true, force: true, maxRetries: 5 });
  return { ...counts, commits: revision };
}
