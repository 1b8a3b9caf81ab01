// A hash map beside a tree on the yardstick's data, and what each takes as it grows.
import { hexValues, mix, randomKeys } from '../data';
import { STRINGS, type Engine } from '../engines/engine';
import { loadTreering, openTreering, type Setup } from '../engines/treering';
import { check, megabytesIn, perSecond, subfolder } from '../measure';
import { formatNumber, type Results } from '../results';
import type { Figures, Job, Suite } from '../suite';
import type { Table } from '../table';
import { VALUE_LENGTH } from '../workload';

const SETUPS: Record<string, Setup> = { tree: {}, hashMap: { kind: 'hashMap' } };
/** With this data, the slots of the root fill near 1% of a million and those below it at 200%. */
const SIZE_PERCENTS = [1, 2, 5, 20, 200];

async function measure(folder: string, setup: Setup, n: number): Promise<Figures> {
  const keys = randomKeys((n * Math.max(...SIZE_PERCENTS)) / 100);
  const valueAt = hexValues(VALUE_LENGTH);
  const open = (place: string): Promise<Engine> => openTreering(place, STRINGS, setup);
  const figures: Figures = {};
  await loadTreering();

  const main = subfolder(folder, 'main');
  let db = await open(main);
  figures['load random'] = await perSecond(n, () => db.putAll(keys, valueAt, 0, n));
  db.close();
  figures['file MB'] = megabytesIn(main);

  db = await open(main);
  function gets(salt: number): void {
    for (let i = 0; i < n; i++) {
      const at = mix(i + salt) % n;
      check(db.get(keys[at]) === valueAt(at), 'get');
    }
  }
  figures['get after reopen'] = await perSecond(n, () => gets(1));
  figures['get warm'] = await perSecond(n, () => gets(2 * n));
  figures['get absent'] = await perSecond(n, () => {
    for (let i = n; i < 2 * n; i++) check(db.get(keys[i]) === undefined, 'get absent');
  });
  figures['delete half'] = await perSecond(n / 2, () => db.deleteAll(keys, 0, n / 2));
  db.close();

  for (const percent of SIZE_PERCENTS) {
    const [place, count] = [subfolder(folder, `${percent}`), (n * percent) / 100];
    db = await open(place);
    await db.putAll(keys, valueAt, 0, count);
    db.close();
    figures[`file MB at ${formatNumber(count)} entries`] = megabytesIn(place);
  }
  return figures;
}

export const suite: Suite = {
  defaultEntries: 1_000_000,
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
        'entries of a 16-character key and a 100-character value, set in random order.',
      header: ['figure', 'tree', 'hashMap', 'ratio'],
      rows: Object.keys(results.runs.tree[0]).map((figure) => [
        figure,
        results.cell('tree', figure),
        results.cell('hashMap', figure),
        `${formatNumber(results.ratio('hashMap', 'tree', figure))}×`,
      ]),
    },
  ],
};
