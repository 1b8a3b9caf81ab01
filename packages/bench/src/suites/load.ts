// Bulk loading at two sizes, and what compaction leaves of a collection that has been thinned out.
import path from 'node:path';
import type * as Treering from '@treering/db';
import { hex, hexValues, mix } from '../data';
import { loadTreering } from '../engines/treering';
import { check, MB, peakResidentMegabytes, timeMs } from '../measure';
import { formatNumber, type Results } from '../results';
import type { Figures, Job, Suite } from '../suite';
import type { Table } from '../table';

const SMALL = 'load';
const LARGE = 'load, ten times as many';
const KINDS = ['tree', 'hashMap'] as const;

const valueAt = hexValues(100);
const keyAt = (i: number): string => hex(mix(i)) + hex(mix(i + 0x40000000));
const survives = (i: number): boolean => mix(i + 1) % 10 === 0;

function* entries(n: number, wanted?: (i: number) => boolean): Generator<[string, string]> {
  for (let i = 0; i < n; i++) if (wanted?.(i) ?? true) yield [keyAt(i), valueAt(i)];
}

/** The built package, with the types of its source. */
async function loadWhole(): Promise<typeof Treering> {
  return (await loadTreering()) as unknown as typeof Treering;
}

async function load(folder: string, n: number): Promise<Figures> {
  const { open } = await loadWhole();
  const db = open(path.join(folder, 'load.db'));
  const tree = db.tree<string, string>('entries');
  const seconds = (await timeMs(() => tree.load(entries(n)))) / 1000;
  const residentMegabytes = peakResidentMegabytes();
  const { fileBytes, collections } = db.stats();
  check(tree.size === n, 'size after a load');
  for (let i = 0; i < n; i += 997) check(tree.get(keyAt(i)) === valueAt(i), 'get after a load');
  db.close();
  return {
    seconds,
    'peak resident MB': residentMegabytes,
    'fill, %': collections[0].fill * 100,
    'file MB': fileBytes / MB,
  };
}

async function compact(folder: string, kind: (typeof KINDS)[number], n: number): Promise<Figures> {
  const { open } = await loadWhole();
  const db = open(path.join(folder, 'thinned.db'));
  db[kind]('entries').load(entries(n));
  db.write((tx) => {
    const map = tx[kind]('entries');
    for (let i = 0; i < n; i++) if (!survives(i)) map.delete(keyAt(i));
  });
  const beforeBytes = db.stats().fileBytes;
  const seconds = (await timeMs(() => db.compact())) / 1000;
  const afterBytes = db.stats().fileBytes;

  const fresh = open(path.join(folder, 'fresh.db'));
  const size = fresh[kind]('entries').load(entries(n, survives));
  check(db[kind]('entries').size === size && db.check().ok, 'entries after compaction');
  const freshBytes = fresh.stats().fileBytes;
  fresh.close();
  db.close();
  return {
    seconds,
    'MB before': beforeBytes / MB,
    'MB after': afterBytes / MB,
    'times a fresh load': afterBytes / freshBytes,
  };
}

function table(results: Results, caption: string, jobs: readonly string[]): Table {
  return {
    caption,
    header: ['figure', ...jobs],
    rows: Object.keys(results.runs[jobs[0]][0]).map((figure) => [
      figure,
      ...jobs.map((job) => results.cell(job, figure)),
    ]),
  };
}

export const suite: Suite = {
  defaultEntries: 1_000_000,
  defaultRuns: 1,

  jobs: (n: number): Job[] => [
    { name: SMALL, engine: 'treering', run: (folder: string) => load(folder, n) },
    { name: LARGE, engine: 'treering', run: (folder: string) => load(folder, 10 * n) },
    ...KINDS.map((kind): Job => ({
      name: kind,
      engine: 'treering',
      run: (folder: string) => compact(folder, kind, n),
    })),
  ],

  tables: (results: Results): Table[] => [
    table(
      results,
      `load() of ${formatNumber(results.entries)} unsorted entries, each a 16-character key and a ` +
        '100-character value, with default options. Ten times as many took ' +
        `${formatNumber(results.ratio(LARGE, SMALL, 'seconds'))} times as long.`,
      [SMALL, LARGE],
    ),
    table(
      results,
      `compact() after nine in ten of ${formatNumber(results.entries)} such entries were deleted at random.`,
      KINDS,
    ),
  ],
};
