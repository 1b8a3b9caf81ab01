// A sequence of commits that is a function of a seed, so that any revision can be worked out.

import type { Database, Transaction } from '@treering/db';
import { expectSame } from '../model/expect';
import { Random } from '../random';

const KEY_COUNT = 400;

type Edit = readonly [key: number, value: string | undefined];

/** Most revisions lie in long stretches of small commits, where a log fills and is merged. */
export function isCalm(revision: number): boolean {
  return revision % 300 < 240;
}

function editsOf(seed: number, revision: number): Edit[] {
  const random = new Random(seed + revision);
  const [mostEdits, largeBytes] = isCalm(revision) ? [6, 100] : [40, 3000];
  return Array.from({ length: random.between(1, random.pick([3, mostEdits])) }, (): Edit => {
    const isChunked = !isCalm(revision) && random.chance(0.002);
    const sizeBytes = isChunked ? 300_000 : random.pick([10, 10, 100, 100, largeBytes]);
    const value = random.chance(0.3) ? undefined : `${revision}`.padEnd(sizeBytes, '.');
    return [random.below(KEY_COUNT), value];
  });
}

/** Makes `revision` out of the one before. A tree and a hash map get the same edits. */
export function applyRevision(transaction: Transaction, seed: number, revision: number): void {
  for (const map of [transaction.tree('sorted'), transaction.hashMap('hashed')]) {
    for (const [key, value] of editsOf(seed, revision)) {
      if (value === undefined) map.delete(key);
      else map.set(key, value);
    }
  }
  transaction.tree('progress').set('revision', revision);
}

/** Throws unless the database holds exactly what its revision should. */
export function verifyRevision(db: Database, seed: number): void {
  const { revision } = db;
  expectSame(db.check().problems, [], 'check()');
  if (revision === 0) return expectSame(db.collections(), [], 'the collections');
  const model = new Map<number, string>();
  for (let each = 1; each <= revision; each++) {
    for (const [key, value] of editsOf(seed, each)) {
      if (value === undefined) model.delete(key);
      else model.set(key, value);
    }
  }
  const byKey = (a: [number, unknown], b: [number, unknown]): number => a[0] - b[0];
  const expected = [...model].sort(byKey);
  expectSame(db.tree('progress').get('revision'), revision, 'the progress');
  expectSame([...db.tree('sorted')], expected, 'the tree at', revision);
  expectSame([...db.hashMap<number>('hashed')].sort(byKey), expected, 'the hash map at', revision);
}
