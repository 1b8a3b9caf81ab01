// A writer or a reader of the bank, as a worker or as a process.
import { parentPort } from 'node:worker_threads';
import { type Database, open, type Snapshot, type Transaction } from '@treering/db';
import { lapsOf, logOf } from '../model/log-events';
import { Random } from '../random';
import { audit, transfer } from './ledger';
import { type ActorSetup, COMMITS_PER_ROUND, type Order, type Report } from './messages';

const AUDITS_PER_ROUND = 4;

const { role, path, seed }: ActorSetup = JSON.parse(process.argv[2]);
const random = new Random(seed);
let handle: Database | undefined;
let held: Snapshot | undefined;
let newest = 0;

function see(revision: number): void {
  if (revision < newest) throw new Error(`the revision went back from ${newest} to ${revision}`);
  newest = revision;
}

async function write(db: Database): Promise<void> {
  const work = (transaction: Transaction): void => transfer(transaction, db.revision + 1, random);
  for (let commit = 0; commit < COMMITS_PER_ROUND; commit++) {
    if (random.chance(0.8)) db.write(work);
    else await Promise.all([db.writeAsync(work), db.writeAsync(work)]);
  }
  db.flush();
}

function read(db: Database): void {
  for (let round = 0; round < AUDITS_PER_ROUND; round++) {
    db.read((snapshot: Snapshot): void => {
      see(snapshot.revision);
      audit(db, snapshot);
    });
    see(db.tree<string, number>('journal').get('revision') ?? -1);
  }
  // One snapshot is held over many rounds, and may be another reader's.
  if (held !== undefined) audit(db, held);
  if (random.chance(0.9)) return;
  held?.close();
  held = join(db) ?? db.snapshot();
}

function join(db: Database): Snapshot | undefined {
  try {
    return db.snapshot(random.pick(db.readers())?.revision);
  } catch (error) {
    if ((error as { code?: string }).code === 'NOT_FOUND') return undefined;
    throw error;
  }
}

async function runRound({ floor }: Order): Promise<Report> {
  const isWriter = role === 'writer';
  const durability = random.pick(['full', 'relaxed'] as const);
  const db = (handle ??= open(path, isWriter ? { durability, log: true } : { readOnly: true }));
  newest = Math.max(newest, floor);
  see(db.revision);
  if (isWriter) await write(db);
  else read(db);
  see(db.revision);
  return { revision: newest, audits: isWriter ? 0 : AUDITS_PER_ROUND, laps: lapsOf(logOf(db)) };
}

(parentPort ?? process).on('message', async (order: Order): Promise<void> => {
  const report = await runRound(order).catch((error: Error): Report => ({
    failure: `${role}: ${error.stack}`,
  }));
  if (parentPort) parentPort.postMessage(report);
  else process.send?.(report);
});
