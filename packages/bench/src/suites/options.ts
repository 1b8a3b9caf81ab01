// What encryption, compression and hashing cost or save, beside a tree with the default options.
import { flat, hex, mix, randomKeys, times, valuePool } from '../data';
import { STRINGS, type Engine } from '../engines/engine';
import { loadTreering, openTreering, type Setup } from '../engines/treering';
import { check, megabytesIn, perSecond, timeMs } from '../measure';
import { formatNumber, type Results } from '../results';
import type { Figures, Job, Suite } from '../suite';
import type { Table } from '../table';

const BASELINE = 'default tree';
const SETUPS: Record<string, Setup> = {
  [BASELINE]: {},
  password: { openOptions: { password: 'a benchmark password' } },
  compress: { collectionOptions: { compress: true } },
  hashMap: { kind: 'hashMap' },
};
const SINGLE_COMMITS = 500;
/** Enough that a record is worth compressing; a short one is stored as it is. */
const ORDER_LINES = 10;

/** JSON text, which compresses as real records do: the names repeat and the ids do not. */
function recordAt(i: number): string {
  const status = ['pending', 'shipped', 'delivered'][i % 3];
  const record = { order: hex(mix(i)), customer: hex(mix(i + 1)), status, currency: 'EUR' };
  const lines = times(ORDER_LINES, (line) => {
    const random = mix(i * ORDER_LINES + line);
    return { article: hex(random), quantity: 1 + (random % 9), cents: random % 100_000 };
  });
  return flat(JSON.stringify({ ...record, lines }));
}

async function measure(folder: string, setup: Setup, n: number): Promise<Figures> {
  const keys = randomKeys(n + SINGLE_COMMITS);
  const valueAt = valuePool(recordAt);
  const open = (): Promise<Engine> => openTreering(folder, STRINGS, setup);
  const figures: Figures = {};
  await loadTreering();

  let db = await open();
  figures['load random'] = await perSecond(n, () => db.putAll(keys, valueAt, 0, n));
  db.close();
  figures['file MB'] = megabytesIn(folder);

  figures['open, ms'] = await timeMs(async () => (db = await open()));
  function gets(salt: number): void {
    for (let i = 0; i < n; i++) {
      const at = mix(i + salt) % n;
      check(db.get(keys[at]) === valueAt(at), 'get');
    }
  }
  figures['get after reopen'] = await perSecond(n, () => gets(1));
  figures['get warm'] = await perSecond(n, () => gets(2 * n));
  figures['commit 1'] = await perSecond(SINGLE_COMMITS, () => {
    for (let i = n; i < keys.length; i++) db.putAll(keys, valueAt, i, i + 1);
  });
  for (let i = n; i < keys.length; i++) check(db.get(keys[i]) === valueAt(i), 'commit 1');
  db.close();
  return figures;
}

function cell(results: Results, job: string, figure: string): string {
  const ratio = job === BASELINE ? '' : ` (${formatNumber(results.ratio(job, BASELINE, figure))}×)`;
  return results.cell(job, figure) + ratio;
}

export const suite: Suite = {
  defaultEntries: 200_000,
  defaultRuns: 3,

  jobs: (entries: number): Job[] =>
    Object.entries(SETUPS).map(([name, setup]) => ({
      name,
      engine: 'treering',
      run: (folder: string): Promise<Figures> => measure(folder, setup, entries),
    })),

  tables: (results: Results): Table[] => [
    {
      caption:
        `Operations per second unless a unit is given, with ${formatNumber(results.entries)} ` +
        'entries of a 16-character key and about 600 characters of JSON. In brackets, the ratio to ' +
        'the default tree.',
      header: ['figure', ...results.jobs],
      rows: Object.keys(results.runs[BASELINE][0]).map((figure) => [
        figure,
        ...results.jobs.map((job) => cell(results, job, figure)),
      ]),
    },
  ],
};
