// Commits until it is killed or a write fails, and prints each revision once it is acknowledged.

import fs from 'node:fs';
import { open, type OpenOptions, type Transaction, type TreeringError } from '@treering/db';
import { Random } from '../random';
import { applyRevision, isCalm, verifyRevision } from './workload';

export interface WriterJob {
  readonly file: string;
  readonly seed: number;
  readonly options: OpenOptions;
}

/** Unbuffered, so that what was printed before a kill arrives. */
function say(line: string | number): void {
  fs.writeSync(1, `${line}\n`);
}

async function main({ file, seed, options }: WriterJob): Promise<void> {
  // By default, passing the file size limit ends the process instead of failing the write.
  if (process.platform !== 'win32') process.on('SIGXFSZ', (): void => {});
  say('opening');
  let db = open(file, options);
  const random = new Random(seed + db.revision);
  try {
    for (;;) {
      const revision = db.revision + 1;
      const work = (transaction: Transaction): void => applyRevision(transaction, seed, revision);
      if (random.chance(0.3)) await db.writeAsync(work);
      else db.write(work);
      say(revision);
      if (random.chance(0.05)) db.flush();
      // Both of these end a log.
      if (isCalm(revision) && random.chance(0.97)) continue;
      if (random.chance(0.03)) await db.compact();
      if (random.chance(0.05)) {
        db.close();
        db = open(file, options);
      }
    }
  } catch (error) {
    const { code, cause } = error as TreeringError;
    if (code !== 'IO') throw error;
    // Reading must go on after a failed write.
    db.clearCache();
    verifyRevision(db, seed);
    db.close();
    say(`failed ${(cause as NodeJS.ErrnoException).code}`);
  }
}

void main(JSON.parse(process.argv[2]) as WriterJob);
