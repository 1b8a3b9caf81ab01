// One workload for every engine: 16-character keys, 100-character values, every read checked.
import { hexValues, mix, randomKeys } from './data';
import type { OpenEngine } from './engines/engine';
import { check, megabytesIn, perSecond, subfolder } from './measure';
import type { Figures } from './suite';

export const VALUE_LENGTH = 100;
export const ENTRY_LENGTH = 16 + VALUE_LENGTH;
const SINGLE_COMMITS = 500;

/** Operations per second by phase, and two file sizes. `n` is a multiple of 10,000. */
export async function runWorkload(open: OpenEngine, folder: string, n: number): Promise<Figures> {
  const extra = n / 10;
  const keys = randomKeys(n + extra + SINGLE_COMMITS);
  const valueAt = hexValues(VALUE_LENGTH);
  const sorted = keys.slice(0, n).sort();
  const figures: Figures = {};
  async function phase(name: string, operations: number, work: () => unknown): Promise<void> {
    figures[name] = await perSecond(operations, work);
  }

  const sortedFolder = subfolder(folder, 'sorted');
  let db = await open(sortedFolder);
  await phase('load sorted', n, () => db.putAll(sorted, valueAt, 0, n));
  await db.close();
  figures['MB sorted'] = megabytesIn(sortedFolder);

  const randomFolder = subfolder(folder, 'random');
  db = await open(randomFolder);
  await phase('load random', n, () => db.putAll(keys, valueAt, 0, n));
  await db.close();
  figures['MB random'] = megabytesIn(randomFolder);

  db = await open(randomFolder);
  function gets(salt: number): void {
    for (let i = 0; i < n; i++) {
      const at = mix(i + salt) % n;
      check(db.get(keys[at]) === valueAt(at), 'get');
    }
  }
  await phase('get after reopen', n, () => gets(1));
  await phase('get warm', n, () => gets(2 * n));
  await phase('scan 10', extra, async () => {
    for (let i = 0; i < extra; i++) {
      const at = mix(i) % (n - 10);
      check((await db.scan(sorted[at], 10)) === 10 * ENTRY_LENGTH, 'scan 10');
    }
  });
  await phase('scan all', n, async () => {
    check((await db.scan('', n)) === n * ENTRY_LENGTH, 'scan all');
  });
  if (db.count) {
    const counts = db.countsAreCheap ? 100_000 : 20;
    await phase('count half', counts, () => {
      for (let i = 0; i < counts; i++) {
        const at = mix(i) % (n / 2);
        check(db.count?.(sorted[at], sorted[at + n / 2]) === n / 2, 'count');
      }
    });
  }
  await phase('commit 1000', extra, async () => {
    for (let i = n; i < n + extra; i += 1000) await db.putAll(keys, valueAt, i, i + 1000);
  });
  await phase('commit 1', SINGLE_COMMITS, async () => {
    for (let i = n + extra; i < keys.length; i++) await db.putAll(keys, valueAt, i, i + 1);
  });
  await phase('delete half', n / 2, () => db.deleteAll(keys, 0, n / 2));
  check(db.get(keys[0]) === undefined && db.get(keys[n / 2]) === valueAt(n / 2), 'delete');
  await db.close();
  return figures;
}
