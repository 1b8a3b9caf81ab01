import type { Snapshot } from '@treering/db';
import type { Collection, Row } from '../collections/collection';
import { misreadKey, missingKey } from '../collections/misreading';
import { isSet, requireReadable } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { csvLines, type TableOptions } from '../csv/write-csv';
import { type AtOption, readingAt } from '../databases';
import { invalid } from '../errors';
import { bytesOf } from '../json/binary';
import { jsonFields } from '../json/write';
import {
  atOption,
  boundsOf,
  define,
  jsonOption,
  jsonWriter,
  misreadBound,
  parseCount,
  type PlainOption,
  plainOption,
  type RangeOptions,
  typeOption,
  type TypeOptions,
  withBounds,
  withTableOptions,
} from './options';
import { type Command, Option } from 'commander';

interface IndexOption {
  readonly index?: string;
}

interface GetOptions extends AtOption, IndexOption, TypeOptions, JsonOption, PlainOption {
  readonly raw?: boolean;
}

interface ScanOptions
  extends AtOption, IndexOption, RangeOptions, JsonOption, PlainOption, TableOptions {
  readonly keys?: boolean;
  readonly values?: boolean;
}

export function addGet(program: Command, context: Context): void {
  define(program, 'get', {
    summary: 'print the value of a key',
    details:
      'A table or an index gives each of its values, and a set gives true. For a deque, the key is an index, ' +
      'front or back. The exit code is 1 if the key is missing.',
    examples: [
      'app.db users ada',
      'app.db users ada@example.org --index email',
      'app.db orders 1042 --key-type number',
      `app.db events '["ada",7]' --key-type json --at v1`,
      'app.db files logo.png --raw > logo.png',
    ],
  })
    .argument('<collection>')
    .argument('<key>')
    .addOption(typeOption('key'))
    .addOption(indexOption())
    .addOption(atOption())
    .addOption(new Option('--raw', 'write a string or bytes as they are').conflicts('json'))
    .addOption(plainOption().conflicts('raw'))
    .addOption(jsonOption('print the key and the value as a JSON object'))
    .action((path: string, name: string, text: string, options: GetOptions) =>
      readingAt(context, path, options, async (snapshot: Snapshot): Promise<void> => {
        const collection = requireReadable(snapshot, name, options.index);
        const key = collection.readKey(text, options.keyType);
        const write = jsonWriter(options);
        let isFound = false;
        function* found<T>(show: (value: unknown) => T): Generator<T> {
          for (const value of collection.valuesOf(key)) {
            isFound = true;
            yield show(value);
          }
        }
        if (options.raw) for (const raw of found(rawForm)) await writeRaw(context, collection, raw);
        else
          await context.out.lines(
            found(options.json ? (value): string => jsonFields({ key, value }, write) : write),
          );
        if (isFound) context.note(misreadKey(collection, text, options.keyType));
        else context.answerNo(missingKey(collection, key, text, options.keyType));
      }),
    );
}

export function addScan(program: Command, context: Context): void {
  const command = withBounds(
    define(program, 'scan', {
      summary: 'list entries in their order',
      details: 'Each line has a key and a value as JSON, with a tab between them.',
      examples: [
        'app.db users --prefix a --limit 10',
        'app.db orders --gte 1000 --lt 2000 --key-type number --reverse',
        'app.db users --values --plain | jq .email',
        'app.db users --format csv > users.csv',
      ],
    }),
  )
    .argument('<collection>')
    .option('-r, --reverse', 'from the last entry to the first')
    .option('--offset <count>', 'skip this many entries', parseCount)
    .option('-n, --limit <count>', 'stop after this many', parseCount)
    .option('--keys', 'only the keys')
    .addOption(new Option('--values', 'only the values').conflicts('keys'))
    .addOption(indexOption())
    .addOption(atOption())
    .addOption(plainOption())
    .addOption(jsonOption('print one JSON object for each entry').conflicts('format'));
  withTableOptions(command).action((path: string, name: string, options: ScanOptions) =>
    readingAt(context, path, options, (snapshot: Snapshot): Promise<void> =>
      scan(context, requireReadable(snapshot, name, options.index), options),
    ),
  );
}

export function addCount(program: Command, context: Context): void {
  withBounds(
    define(program, 'count', {
      summary: 'count entries, without reading them',
      examples: ['app.db users', 'app.db users --prefix a --at v1'],
    }),
  )
    .argument('<collection>')
    .addOption(indexOption())
    .addOption(atOption())
    .addOption(jsonOption())
    .action(
      (path: string, name: string, options: AtOption & IndexOption & RangeOptions & JsonOption) =>
        readingAt(context, path, options, (snapshot: Snapshot): Promise<void> => {
          const collection = requireReadable(snapshot, name, options.index);
          const count = collection.count(boundsOf(collection, options));
          context.note(misreadBound(collection, options));
          return context.report(options, { count }, () => [`${count}`]);
        }),
    );
}

function indexOption(): Option {
  return new Option('--index <name>', 'go by this index, and take keys and bounds as its keys');
}

function scan(context: Context, collection: Collection, options: ScanOptions): Promise<void> {
  const { reverse, offset, limit } = options;
  const range = { ...boundsOf(collection, options), reverse, offset, limit };
  context.note(misreadBound(collection, options));
  function* rows(): Generator<Row> {
    if (options.keys) for (const key of collection.keys(range)) yield { key };
    else if (!options.values || isSet(collection.spec.kind)) yield* collection.rows(range);
    else for (const { value } of collection.rows(range)) yield { key: undefined, value };
  }
  if (options.format !== undefined) return context.out.verbatim(csvLines(rows, options));
  return context.out.lines(scanLines(rows(), options));
}

function* scanLines(rows: Iterable<Row>, options: ScanOptions): Generator<string | string[]> {
  const write = jsonWriter(options);
  for (const { key, value } of rows) {
    if (options.json) yield jsonFields({ key, value }, write);
    else if (key === undefined) yield write(value);
    else yield value === undefined ? write(key) : [write(key), write(value)];
  }
}

function rawForm(value: unknown): Buffer {
  if (typeof value === 'string') return Buffer.from(value);
  if (ArrayBuffer.isView(value)) return bytesOf(value);
  throw invalid('--raw is for strings and bytes, and this value is neither');
}

/** On a terminal, even these are escaped. */
async function writeRaw({ out, host }: Context, { spec }: Collection, raw: Buffer): Promise<void> {
  if (host.stdout.isTTY) return out.lines(raw.toString().split('\n'));
  await out.raw(raw);
  if (spec.kind === 'table') await out.raw('\n');
}
