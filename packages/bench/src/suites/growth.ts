// How time, memory and the file grow. Keys are made as they are needed, so the memory is Treering's.
import { hexValues, mix } from '../data';
import { STRINGS } from '../engines/engine';
import { loadTreering, openCollection, type Collection, type Database } from '../engines/treering';
import { check, MB, megabytesIn, peakResidentMegabytes, perSecond, timeMs } from '../measure';
import { atMost, formatNumber, type Results } from '../results';
import type { Figures, Job, Suite } from '../suite';
import type { Table } from '../table';
import { ENTRY_LENGTH, VALUE_LENGTH } from '../workload';

interface Opened {
  readonly db: Database;
  readonly tree: Collection<string, string>;
}

const BATCH = 1000;
const CHURN_COMMITS = 3000;
const CHURN_BATCH = 100;
const PEAK = 'peak resident MB';
const ADDED = 'resident MB added';
const TARGET_MB: Record<string, number> = {
  [`64 MiB cache: ${PEAK}`]: 400,
  [`one key: ${ADDED}`]: 15,
};

const keyBytes = Buffer.alloc(8);

/** Sixteen characters that ascend with the index. */
function keyAt(index: number): string {
  keyBytes.writeUInt32BE(index, 0);
  keyBytes.writeUInt32BE(mix(index), 4);
  return keyBytes.toString('hex');
}

const valueAt = hexValues(VALUE_LENGTH);

function openWithCache(folder: string, cacheBytes: number): Promise<Opened> {
  return openCollection(folder, STRINGS, { openOptions: { cacheBytes } });
}

function load({ db, tree }: Opened, count: number): void {
  db.write((tx) => {
    const edited = tree.in(tx);
    for (let i = 0; i < count; i++) edited.set(keyAt(i), valueAt(i));
  });
}

function readBack({ tree }: Opened, count: number, expectedAt: (i: number) => string): void {
  let seen = 0;
  for (const [key, value] of tree.entries()) {
    check(key === keyAt(seen) && value === expectedAt(seen), 'scan');
    seen++;
  }
  check(seen === count, 'number of entries');
}

/** Gives random entries new values, and remembers what each should now hold. */
class Updater {
  readonly #opened: Opened;
  readonly #versions: Uint8Array;
  #updates: number = 0;

  constructor(opened: Opened, count: number) {
    this.#opened = opened;
    this.#versions = new Uint8Array(count);
  }

  commit(commits: number, updatesEach: number): void {
    for (let commit = 0; commit < commits; commit++) {
      this.#opened.db.write((tx) => {
        const edited = this.#opened.tree.in(tx);
        for (let i = 0; i < updatesEach; i++) {
          const at = mix(++this.#updates) % this.#versions.length;
          this.#versions[at]++;
          edited.set(keyAt(at), this.#expectedAt(at));
        }
      });
    }
  }

  verify(): void {
    readBack(this.#opened, this.#versions.length, (i) => this.#expectedAt(i));
  }

  #expectedAt(index: number): string {
    return valueAt(index + this.#versions[index]);
  }
}

async function microsecondsEach(operations: number, work: () => void): Promise<number> {
  return ((await timeMs(work)) * 1000) / operations;
}

async function withSmallCache(folder: string, count: number): Promise<Figures> {
  const cacheBytes = Math.round((count * ENTRY_LENGTH) / 5);
  const figures: Figures = { 'cache MB': cacheBytes / MB };
  let opened = await openWithCache(folder, cacheBytes);
  figures['load sorted, µs an entry'] = await microsecondsEach(count, () => load(opened, count));
  opened.db.close();
  figures['file MB'] = megabytesIn(folder);

  figures['open and first get, ms'] = await timeMs(async () => {
    opened = await openWithCache(folder, cacheBytes);
    check(opened.tree.get(keyAt(0)) === valueAt(0), 'first get');
  });
  const gets = Math.min(count, 200_000);
  function getAtRandom(salt: number): void {
    for (let i = 0; i < gets; i++) {
      const at = mix(i + salt) % count;
      check(opened.tree.get(keyAt(at)) === valueAt(at), 'get');
    }
  }
  getAtRandom(gets);
  figures['get, µs'] = await microsecondsEach(gets, () => getAtRandom(0));
  const updater = new Updater(opened, count);
  figures['commit 1000, µs an entry'] = await microsecondsEach(20 * BATCH, () =>
    updater.commit(20, BATCH),
  );
  figures['commit 1, µs'] = await microsecondsEach(500, () => updater.commit(500, 1));
  figures['scan all, µs an entry'] = await microsecondsEach(count, () => updater.verify());
  opened.db.close();
  return { ...figures, [PEAK]: peakResidentMegabytes() };
}

async function inOneTransaction(folder: string, count: number): Promise<Figures> {
  const cacheBytes = 64 * 2 ** 20;
  let opened = await openWithCache(folder, cacheBytes);
  const loadMs = await timeMs(() => load(opened, count));
  opened.db.close();
  opened = await openWithCache(folder, cacheBytes);
  const readMs = await timeMs(() => readBack(opened, count, valueAt));
  opened.db.close();
  return {
    'load, s': loadMs / 1000,
    'read back, s': readMs / 1000,
    [PEAK]: peakResidentMegabytes(),
  };
}

async function churn(folder: string, count: number): Promise<Figures> {
  const opened = await openCollection(folder);
  load(opened, count);
  const figures: Figures = { 'file MB before': megabytesIn(folder) };
  const updater = new Updater(opened, count);
  const singleCommits = (): Promise<number> => perSecond(1000, () => updater.commit(1000, 1));
  // Untimed at first, so that compiling the code does not count against the fresh file.
  await singleCommits();
  figures['commits a second before'] = await singleCommits();
  updater.commit(CHURN_COMMITS, CHURN_BATCH);
  figures['file MB after'] = megabytesIn(folder);
  figures['commits a second after'] = await singleCommits();
  updater.verify();
  opened.db.close();
  return figures;
}

async function oneKey(folder: string): Promise<Figures> {
  const atStart = process.memoryUsage.rss();
  await loadTreering();
  const imported = process.memoryUsage.rss();
  const { db, tree } = await openCollection(folder, { key: 'default', value: 'default' });
  tree.set('key', 'value');
  check(tree.get('key') === 'value', 'get');
  // A collection in between may give back what importing took.
  const stored = Math.max(process.memoryUsage.rss(), imported);
  db.close();
  return { [ADDED]: (stored - atStart) / MB, 'of which importing': (imported - atStart) / MB };
}

function job(name: string, run: (folder: string) => Promise<Figures>): Job {
  return { name, engine: 'treering', run };
}

function rowsOf(results: Results, name: string): string[][] {
  return Object.keys(results.runs[name][0]).map((figure) => {
    const label = `${name}: ${figure}`;
    const most = TARGET_MB[label];
    const target = most ? atMost(results.median(name, figure), most, 'MB') : '';
    return [label, results.cell(name, figure), target];
  });
}

function comparison(results: Results): string[][] {
  return Object.keys(results.runs.small[0]).map((figure) => [
    figure,
    results.cell('small', figure),
    results.cell('large', figure),
    formatNumber(results.ratio('large', 'small', figure)),
  ]);
}

export const suite: Suite = {
  defaultEntries: 1_000_000,
  defaultRuns: 1,

  jobs: (entries: number): Job[] => [
    job('small', (folder) => withSmallCache(folder, entries)),
    job('large', (folder) => withSmallCache(folder, 10 * entries)),
    job('64 MiB cache', (folder) => inOneTransaction(folder, 10 * entries)),
    job('churn', (folder) => churn(folder, entries / 10)),
    job('one key', oneKey),
  ],

  tables(results: Results): Table[] {
    const [tenth, small, large] = [0.1, 1, 10].map((factor) =>
      formatNumber(factor * results.entries),
    );
    return [
      {
        caption: 'The cache is a fifth of the data in both. Times include making each key.',
        header: ['figure', `${small} entries`, `${large} entries`, 'ratio'],
        rows: comparison(results),
      },
      {
        caption:
          `"64 MiB cache" loads ${large} entries in key order in one transaction, reopens and ` +
          `reads them back. "churn" makes ${formatNumber(CHURN_COMMITS)} commits of ` +
          `${CHURN_BATCH} random updates to ${tenth} entries, and times one-key commits. ` +
          '"one key" imports the package, opens an empty database and stores a key.',
        header: ['figure', 'measured', 'target'],
        rows: ['64 MiB cache', 'churn', 'one key'].flatMap((name) => rowsOf(results, name)),
      },
    ];
  },
};
