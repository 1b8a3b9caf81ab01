// The nodes that a table reads, from an empty cache, when one key has very many values.
import path from 'node:path';
import type * as Treering from '@treering/db';
import { loadTreering } from '../engines/treering';
import { check, megabytesIn } from '../measure';
import { formatNumber, type Results } from '../results';
import type { Figures, Job, Suite } from '../suite';
import type { Table } from '../table';

const JOB = 'table';
const PAGE_VALUES = 100;

function* pairs(count: number): Generator<[string, number]> {
  for (let value = 0; value < count; value++) yield ['big', value];
  for (const key of ['a', 'z']) for (let value = 0; value < 1000; value++) yield [key, value];
}

async function measure(folder: string, n: number): Promise<Figures> {
  const { open } = (await loadTreering()) as unknown as typeof Treering;
  const db = open(path.join(folder, 'tables.db'));
  const table = db.table<string, number>('table');
  table.load(pairs(n));

  const middle = n / 2;
  const isPage = (values: Iterable<number>): boolean =>
    [...values].filter((value, index): boolean => value === middle + index).length === PAGE_VALUES;
  const calls: Record<string, () => boolean> = {
    'countOf a key': () => table.countOf('big') === n,
    'countOf a range of values': () =>
      table.countOf('big', { gte: 1000, lt: middle }) === middle - 1000,
    'has a pair': () => table.has('big', middle),
    ceilingOf: () => table.ceilingOf('big', middle - 0.5) === middle,
    '100 values by offset': () =>
      isPage(table.valuesOf('big', { offset: middle, limit: PAGE_VALUES })),
    '100 values after a pair': () =>
      isPage(table.values({ after: ['big', middle - 1], limit: PAGE_VALUES })),
  };

  const figures: Figures = { 'levels of the tree': db.stats().collections[0].depth };
  for (const [name, call] of Object.entries(calls)) {
    // Gathering stats reads too. From an empty cache it reads the same each time, so that is taken off.
    const readsAround = (work: () => void): number => {
      const before = db.stats().cache.recordsRead;
      db.clearCache();
      work();
      db.clearCache();
      return db.stats().cache.recordsRead - before;
    };
    figures[name] = readsAround(() => check(call(), name)) - readsAround(() => {});
  }
  db.close();
  figures['file MB'] = megabytesIn(folder);
  return figures;
}

export const suite: Suite = {
  defaultEntries: 1_000_000,
  defaultRuns: 1,

  jobs: (entries: number): Job[] => [
    {
      name: JOB,
      engine: 'treering',
      run: (folder: string): Promise<Figures> => measure(folder, entries),
    },
  ],

  tables: (results: Results): Table[] => [
    {
      caption:
        'Nodes read from an empty cache, in a table where one key has ' +
        `${formatNumber(results.entries)} numbers as its values.`,
      header: ['figure', JOB],
      rows: Object.keys(results.runs[JOB][0]).map((figure) => [figure, results.cell(JOB, figure)]),
    },
  ],
};
