// One large value streamed in and out, and the memory that it takes. An "entry" is a kilobyte here.
import { createHash, type Hash } from 'node:crypto';
import path from 'node:path';
import type * as Treering from '@treering/db';
import { mix } from '../data';
import { loadTreering } from '../engines/treering';
import { check, MB, megabytesIn, peakResidentMegabytes, perSecond } from '../measure';
import { atMost, formatNumber, type Results } from '../results';
import type { Figures, Job, Suite } from '../suite';
import type { Table } from '../table';

const ENTRY_BYTES = 1000;
/** As a file's read stream gives them. */
const PIECE_BYTES = 64 * 1024;
const RESIDENT = 'peak resident MB';
const MOST_RESIDENT_MB = 200;

interface Setup {
  readonly compress?: boolean;
  readonly key?: Uint8Array;
}

const SETUPS: Record<string, Setup> = {
  default: {},
  compress: { compress: true },
  encrypted: { key: new Uint8Array(32).fill(7) },
};

/** Numbered lines of text. Each piece is a new buffer, and differs from all the others. */
function* pieces(sizeBytes: number, hash: Hash): Generator<Uint8Array> {
  const lines = Array.from({ length: 4096 }, (_, i): string => `reading ${i} is ${mix(i)}\n`);
  const text = Buffer.from(lines.join(''));
  for (let at = 0; at < sizeBytes; at += PIECE_BYTES) {
    const piece = Buffer.from(text.subarray(0, Math.min(PIECE_BYTES, sizeBytes - at)));
    piece.write(String(at));
    hash.update(piece);
    yield piece;
  }
}

async function measure(folder: string, { compress, key }: Setup, size: number): Promise<Figures> {
  const { open, codecs } = (await loadTreering()) as unknown as typeof Treering;
  const file = path.join(folder, 'streams.db');
  const [written, read] = [createHash('sha1'), createHash('sha1')];
  const figures: Figures = {};

  let db = open(file, { key });
  const files = (): Treering.TreeMap<string, Uint8Array> =>
    db.tree('files', { value: codecs.bytes, compress });
  figures['in, MB/s'] = await perSecond(size / MB, () =>
    files().setStream('value', pieces(size, written)),
  );
  db.close();
  figures['file MB'] = megabytesIn(folder);

  db = open(file, { key });
  figures['out, MB/s'] = await perSecond(size / MB, async () => {
    for await (const piece of files().getStream('value') ?? []) read.update(piece);
  });
  db.close();
  check(read.digest('hex') === written.digest('hex'), 'the streamed value');
  figures[RESIDENT] = peakResidentMegabytes();
  return figures;
}

export const suite: Suite = {
  defaultEntries: 500_000,
  defaultRuns: 3,

  jobs: (entries: number): Job[] =>
    Object.entries(SETUPS).map(([name, setup]) => ({
      name,
      engine: 'treering',
      run: (folder: string): Promise<Figures> => measure(folder, setup, entries * ENTRY_BYTES),
    })),

  tables: (results: Results): Table[] => [
    {
      caption:
        `One value of ${formatNumber((results.entries * ENTRY_BYTES) / MB)} MB of text, streamed ` +
        'in, committed, and streamed out after reopening. The rates include hashing it.',
      header: ['figure', ...results.jobs],
      rows: [
        ...Object.keys(results.runs[results.jobs[0]][0]).map((figure) => [
          figure,
          ...results.jobs.map((job) => results.cell(job, figure)),
        ]),
        [
          'memory target',
          ...results.jobs.map((job) => {
            const worst = Math.max(...results.runs[job].map((run): number => run[RESIDENT]));
            return atMost(worst, MOST_RESIDENT_MB, 'MB');
          }),
        ],
      ],
    },
  ],
};
