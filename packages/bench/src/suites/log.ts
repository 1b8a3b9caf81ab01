// What the log costs: time to open after a kill, a reader's memory, slower gets, and room in the file.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { mix } from '../data';
import { type Collection, type Database, loadTreering } from '../engines/treering';
import { check, MB, timeMs } from '../measure';
import { atMost, formatNumber, type Results } from '../results';
import type { Figures, Job, Suite } from '../suite';
import type { Table } from '../table';
import { keysUpTo, type User, user } from '../users';

/** Enough one-key commits to fill the log twice over. */
const FILLING_COMMITS = 250_000;
const GETS = 500_000;

const TARGETS: Record<string, [most: number, unit: string]> = {
  'open after a kill, ms': [500, 'ms'],
  "a reader's overlay, MB": [64, 'MB'],
  'warm get, as a share of one without a log': [1.2, ''],
  'file after the churn, as a share of its packed size': [2.2, ''],
  'largest file of a hundred keys, MB': [1, 'MB'],
};

async function memoryInUse(): Promise<number> {
  setFlagsFromString('--expose-gc');
  // Buffers are given back a little after the collection that finds them dead.
  for (let round = 0; round < 3; round++) await pause(20, runInNewContext('gc')());
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

async function measure(folder: string, n: number): Promise<Figures> {
  const { open } = await loadTreering();
  const at = (name: string): string => path.join(folder, name);
  const sizeOf = (name: string): number => fs.statSync(at(name)).size;
  const keys = keysUpTo(n);
  let updates = 0;
  function update(db: Database, commits: number, each: number, pick: (i: number) => number): void {
    const users = db.tree<string, User>('users');
    for (let commit = 0; commit < commits; commit++) {
      db.write((tx) => {
        const tree = users.in(tx);
        for (const end = updates + each; updates < end; updates++) {
          tree.set(keys[pick(updates)], user(pick(updates), updates));
        }
      });
    }
  }
  const atRandom = (i: number): number => mix(i) % n;
  const timeGets = (tree: Collection<string, User>): Promise<number> =>
    timeMs(() => {
      for (let i = 0; i < GETS; i++) check(tree.get(keys[atRandom(i)])?.id === atRandom(i), 'get');
    });

  const db = open(at('live.db'), { durability: 'relaxed' });
  update(db, 1, n, (i) => i);
  update(db, n / 50, 100, atRandom);
  update(db, FILLING_COMMITS, 1, atRandom);
  await db.backup(at('packed.db'), { revision: db.revision });
  const churnedBytes = sizeOf('live.db');
  // A copy of an open file is what a kill leaves.
  for (const name of ['killed.db', 'read.db']) {
    fs.copyFileSync(at('live.db'), at(name));
    const descriptor = fs.openSync(at(name), 'r+');
    fs.fsyncSync(descriptor);
    fs.closeSync(descriptor);
  }
  db.close();
  const churnedShare = Math.max(churnedBytes, sizeOf('live.db')) / sizeOf('packed.db');

  const before = await memoryInUse();
  const reader = open(at('read.db'), { readOnly: true });
  const overlayBytes = (await memoryInUse()) - before;
  reader.close();

  const start = performance.now();
  const killed = open(at('killed.db'));
  const openMs = performance.now() - start;
  const closed = open(at('live.db'));
  const [logged, plain] = [killed, closed].map((each) => each.tree<string, User>('users'));
  let [loggedMs, plainMs] = [Infinity, Infinity];
  for (let round = 0; round < 5; round++) {
    loggedMs = Math.min(loggedMs, await timeGets(logged));
    plainMs = Math.min(plainMs, await timeGets(plain));
  }
  [killed, closed].forEach((each) => each.close());

  const small = open(at('small.db'), { durability: 'relaxed' });
  update(small, FILLING_COMMITS / 2, 1, (i) => i % 100);
  const smallBytes = sizeOf('small.db');
  small.close();

  const values = [openMs, overlayBytes / MB, loggedMs / plainMs, churnedShare, smallBytes / MB];
  return Object.fromEntries(Object.keys(TARGETS).map((name, index) => [name, values[index]]));
}

export const suite: Suite = {
  defaultEntries: 1_000_000,
  defaultRuns: 3,

  jobs: (entries: number): Job[] => [
    { name: 'treering', engine: 'treering', run: (folder: string) => measure(folder, entries) },
  ],

  tables: (results: Results): Table[] => [
    {
      caption:
        `${formatNumber(results.entries)} objects of six fields are loaded in random order and ` +
        'updated at random, twice over in commits of a hundred, and then 250,000 times in commits ' +
        'of one, which leaves the log full. Commits are relaxed, and nothing is flushed.',
      header: ['with a full log', 'measured', 'target'],
      rows: Object.entries(TARGETS).map(([figure, [most, unit]]) => [
        figure,
        results.cell('treering', figure),
        atMost(results.median('treering', figure), most, unit),
      ]),
    },
  ],
};
