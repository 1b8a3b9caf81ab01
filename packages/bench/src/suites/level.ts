// TreeringLevel beside classic-level, both driven through the Level API and nothing else.
import { hexValues, mix, randomKeys } from '../data';
import { check, perSecond } from '../measure';
import { loadPeer } from '../peers';
import { atLeast, formatNumber, type Results } from '../results';
import type { Figures, Job, Suite } from '../suite';
import type { Table } from '../table';
import { ENTRY_LENGTH, VALUE_LENGTH } from '../workload';

type Entry = [string, string];

interface Level {
  open(): Promise<void>;
  close(): Promise<void>;
  get(key: string): Promise<string | undefined>;
  getSync(key: string): string | undefined;
  getMany(keys: string[]): Promise<(string | undefined)[]>;
  put(key: string, value: string, options?: { sync: boolean }): Promise<void>;
  batch(operations: { type: 'put'; key: string; value: string }[]): Promise<void>;
  iterator(range?: { gte: string; limit: number }): AsyncIterable<Entry> & {
    nextv(count: number): Promise<Entry[]>;
    all(): Promise<Entry[]>;
    close(): Promise<void>;
  };
}

type LevelClass = new (location: string, options: object) => Level;

const BUILT_ADAPTER: string = 'treering/level';
/** The same for both, and as the other suites have it. */
const OPTIONS = { cacheSize: 256 << 20, compression: false };
const READS = ['get', 'getSync', 'getMany 100', 'iterate nextv', 'iterate for await', 'iterate 10'];
const WRITES = ['batch 1000', 'put', 'put, 100 at once', 'put sync', 'put sync, 100 at once'];

async function measure(Level: LevelClass, folder: string, n: number): Promise<Figures> {
  const keys = randomKeys(n);
  const valueAt = hexValues(VALUE_LENGTH);
  const db = new Level(folder, OPTIONS);
  const figures: Figures = {};

  /** Calls `step` for each run of `width` indexes below `count`, which is what the figure counts. */
  async function phase(
    name: string,
    count: number,
    width: number,
    step: (indexes: number[]) => Promise<unknown>,
    pick: (index: number) => number = (index: number): number => mix(index) % n,
  ): Promise<void> {
    const runs = Array.from({ length: count / width }, (_, run) =>
      Array.from({ length: width }, (_, at) => pick(run * width + at)),
    );
    figures[name] = await perSecond(count, async () => {
      for (const run of runs) await step(run);
    });
  }

  await db.open();
  const load = (run: number[]): Promise<void> =>
    db.batch(run.map((i) => ({ type: 'put', key: keys[i], value: valueAt(i) })));
  await phase('batch 1000', n, 1000, load, (index) => index);
  await db.close();
  await db.open();

  const getAllSync = (): void => {
    for (let i = 0; i < n; i++) check(db.getSync(keys[i]) === valueAt(i), 'getSync');
  };
  getAllSync();
  figures.getSync = await perSecond(n, getAllSync);
  await phase('get', n / 2, 1, async ([i]) => check((await db.get(keys[i])) === valueAt(i), 'get'));
  await phase('getMany 100', n, 100, async (run) => {
    const values = await db.getMany(run.map((i) => keys[i]));
    run.forEach((i, at) => check(values[at] === valueAt(i), 'getMany'));
  });
  figures['iterate nextv'] = await perSecond(n, async () => {
    const iterator = db.iterator();
    let length = 0;
    for (let rows; (rows = await iterator.nextv(1000)).length > 0;) {
      for (const [key, value] of rows) length += key.length + value.length;
    }
    await iterator.close();
    check(length === n * ENTRY_LENGTH, 'nextv');
  });
  figures['iterate for await'] = await perSecond(n, async () => {
    let length = 0;
    for await (const [key, value] of db.iterator()) length += key.length + value.length;
    check(length === n * ENTRY_LENGTH, 'for await');
  });
  await phase('iterate 10', n / 10, 1, async ([i]) => {
    check((await db.iterator({ gte: keys[i], limit: 10 }).all())[0][1] === valueAt(i), 'iterate');
  });

  for (const sync of [false, true]) {
    const name = sync ? 'put sync' : 'put';
    const put = (run: number[]): Promise<unknown> =>
      Promise.all(run.map((i) => db.put(keys[i], valueAt(i + 1), { sync })));
    await phase(name, sync ? 500 : 5000, 1, put);
    await phase(`${name}, 100 at once`, sync ? 5000 : 20_000, 100, put);
  }
  check(db.getSync(keys[mix(0) % n]) === valueAt((mix(0) % n) + 1), 'put');
  await db.close();
  return figures;
}

export const suite: Suite = {
  defaultEntries: 500_000,
  defaultRuns: 3,

  jobs: (entries: number): Job[] => [
    {
      name: 'TreeringLevel',
      engine: 'treering',
      run: async (folder: string): Promise<Figures> =>
        measure((await import(BUILT_ADAPTER)).TreeringLevel, folder, entries),
    },
    {
      name: 'classic-level',
      engine: 'classic-level',
      async run(folder: string): Promise<Figures> {
        const { ClassicLevel } = await loadPeer<{ ClassicLevel: LevelClass }>('classic-level');
        return measure(ClassicLevel, folder, entries);
      },
    },
  ],

  tables: (results: Results): Table[] => [
    {
      caption:
        `Entries per second through the Level API, with ${formatNumber(results.entries)} entries ` +
        'of a 16-character key and a 100-character value, a warm 256 MiB cache and no ' +
        'compression. "iterate 10" counts iterators. Only the "sync" writes wait for the disk.',
      header: ['phase', ...results.jobs, 'ratio', 'target'],
      rows: [...READS, ...WRITES].map((figure) => {
        const ratio = results.ratio('TreeringLevel', 'classic-level', figure);
        const cells = results.jobs.map((job) => results.cell(job, figure));
        return [
          figure,
          ...cells,
          formatNumber(ratio),
          figure.includes('sync') && !READS.includes(figure) ? '' : atLeast(ratio, 1),
        ];
      }),
    },
  ],
};
