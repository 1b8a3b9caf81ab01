// Data unlike the yardstick's, through each engine's default key encoding.
import { flat, hex, hexValues, mix, shuffledIndexes, times, valuePool } from '../data';
import type { Encodings, Engine } from '../engines/engine';
import { openLmdb } from '../engines/lmdb';
import { openTreering } from '../engines/treering';
import { check, perSecond, subfolder } from '../measure';
import { atLeast, formatNumber, type Results } from '../results';
import type { Figures, Job, Suite } from '../suite';
import type { Table } from '../table';

interface Shape {
  /** Ascends with the index. */
  keyAt(index: number): unknown;
  /** By default, strings of 100 characters. */
  values?(): (index: number) => unknown;
  /** For values that are not strings, which go through the default value encoding. */
  equals?(actual: unknown, expected: unknown): boolean;
  /** The share of the suite's entries that this shape has. */
  readonly share?: number;
}

interface User {
  id: number;
  name: string;
  email: string;
  active: boolean;
  score: number;
  tags: string[];
}

function userAt(i: number): User {
  return {
    id: i,
    name: flat(`User ${hex(mix(i))}`),
    email: flat(`${hex(mix(i + 1))}@example.com`),
    active: i % 3 === 0,
    score: mix(i) / 1024,
    tags: [flat(`group-${i % 7}`), flat(`region-${i % 11}`)],
  };
}

function isSameUser(actual: User | undefined, expected: User): boolean {
  return (
    actual?.id === expected.id &&
    actual.name === expected.name &&
    actual.email === expected.email &&
    actual.active === expected.active &&
    actual.score === expected.score &&
    actual.tags.length === expected.tags.length &&
    actual.tags.every((tag, i) => tag === expected.tags[i])
  );
}

const ASCENDING_LETTERS = 'äéöüαβγδджщя中文日本';
const inLetters = (i: number): string =>
  hex(i).replace(/./g, (digit) => ASCENDING_LETTERS[parseInt(digit, 16)]);
const plainKey = (i: number): string => flat(hex(i) + hex(mix(i)));

const SHAPES: Record<string, Shape> = {
  'integer keys': { keyAt: (i: number): number => i * 7 },
  'long keys': {
    keyAt: (i: number): string =>
      flat(`/organisations/example/projects/${hex(i >> 10)}/documents/revisions/${hex(i)}.json`),
  },
  'non-ASCII keys': { keyAt: (i: number): string => flat(`ключ-${inLetters(i)}`) },
  'array keys': {
    keyAt: (i: number): unknown[] => [flat(`tenant-${hex(i >> 12)}`), (i >> 4) & 255, i],
  },
  objects: {
    keyAt: plainKey,
    values: (): ((index: number) => User) => valuePool(userAt),
    equals: isSameUser,
  },
  '10 KB values': {
    keyAt: plainKey,
    values: (): ((index: number) => string) => hexValues(10_000),
    share: 1 / 20,
  },
};

const MIXED = 'all mixed';
const PHASES = ['load sorted', 'load random', 'get warm'];
const OPENERS = { treering: openTreering, 'lmdb-js': openLmdb };

type Open = (folder: string, encodings: Encodings) => Promise<Engine<unknown, unknown>>;

interface DataSet {
  readonly keys: unknown[];
  readonly valueAt: (index: number) => unknown;
  readonly equals: (actual: unknown, expected: unknown) => boolean;
  readonly db: Engine<unknown, unknown>;
}

async function openDataSet(
  open: Open,
  folder: string,
  shape: Shape,
  order: number[],
): Promise<DataSet> {
  return {
    keys: order.map((index) => shape.keyAt(index)),
    valueAt: shape.values?.() ?? hexValues(100),
    equals: shape.equals ?? Object.is,
    db: await open(folder, { key: 'default', value: shape.equals ? 'default' : 'string' }),
  };
}

/** The shapes take turns, get by get, so that the engine's code sees all of them at once. */
function getAtRandom(sets: DataSet[], count: number, salt: number): void {
  for (let i = 0; i < count; i++) {
    const { db, keys, valueAt, equals } = sets[i % sets.length];
    const at = mix(i + salt) % keys.length;
    check(equals(db.get(keys[at]), valueAt(at)), 'get');
  }
}

/** Each shape has a database of its own, and together they have about `entries` entries. */
async function measure(
  open: Open,
  folder: string,
  shapes: Shape[],
  entries: number,
): Promise<Figures> {
  const figures: Figures = {};
  for (const order of ['sorted', 'random']) {
    const sets: DataSet[] = [];
    for (const shape of shapes) {
      const count = Math.ceil((entries * (shape.share ?? 1)) / shapes.length);
      const indexes = order === 'sorted' ? times(count, (i) => i) : shuffledIndexes(count);
      sets.push(await openDataSet(open, subfolder(folder, order + sets.length), shape, indexes));
    }
    const total = sets.reduce((sum, { keys }) => sum + keys.length, 0);
    figures[`load ${order}`] = await perSecond(total, () => {
      for (const { db, keys, valueAt } of sets) db.putAll(keys, valueAt, 0, keys.length);
    });
    // Reading everything back checks the load, and warms the cache for the timed gets.
    for (const { db, keys, valueAt, equals } of sets) {
      keys.forEach((key, i) => check(equals(db.get(key), valueAt(i)), `load ${order}`));
    }
    if (order === 'random') {
      figures['get warm'] = await perSecond(total, () => getAtRandom(sets, total, 1));
    }
    for (const { db } of sets) await db.close();
  }
  return figures;
}

const CASES = [...Object.keys(SHAPES), MIXED];

function row(results: Results, shape: string, phase: string): string[] {
  const [ours, theirs] = [`${shape}, treering`, `${shape}, lmdb-js`];
  const ratio = results.ratio(ours, theirs, phase);
  const cells = [results.cell(ours, phase), results.cell(theirs, phase)];
  return [`${shape}: ${phase}`, ...cells, formatNumber(ratio), atLeast(ratio, 1)];
}

export const suite: Suite = {
  defaultEntries: 200_000,
  defaultRuns: 3,

  jobs: (entries: number): Job[] =>
    CASES.flatMap((name) => {
      const shapes = name === MIXED ? Object.values(SHAPES) : [SHAPES[name]];
      return (['treering', 'lmdb-js'] as const).map((engine) => ({
        name: `${name}, ${engine}`,
        engine,
        run: (folder: string): Promise<Figures> =>
          measure(OPENERS[engine], folder, shapes, entries),
      }));
    }),

  tables: (results: Results): Table[] => [
    {
      caption:
        `Operations per second with ${formatNumber(results.entries)} entries (a twentieth of that ` +
        "for 10 KB values) and each engine's default key encoding. Long keys have 74 characters, " +
        'most of them shared. Objects have six fields, and lmdb-js shares their structures. ' +
        `"${MIXED}" has a sixth of each shape in one process.`,
      header: ['shape and phase', 'treering', 'lmdb-js', 'ratio', 'target'],
      rows: CASES.flatMap((shape) => PHASES.map((phase) => row(results, shape, phase))),
    },
  ],
};
