import type { Snapshot } from '@treering/db';
import { type Command, Option } from 'commander';
import type { Collection } from '../collections/collection';
import { requireCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { type AtOption, readingAt } from '../databases';
import { invalid, isBadInput } from '../errors';
import { bytesOf } from '../json/binary';
import { jsonFields, toJson } from '../json/write';
import { quoted, shortened } from '../terminal/text';
import { otherReadings, type TextType } from '../typed';
import {
  atOption,
  boundsOf,
  define,
  jsonOption,
  parseCount,
  type RangeOptions,
  typeOption,
  type TypeOptions,
  withBounds,
} from './options';

interface GetOptions extends AtOption, TypeOptions, JsonOption {
  readonly raw?: boolean;
}

interface ScanOptions extends AtOption, RangeOptions, JsonOption {
  readonly keys?: boolean;
  readonly values?: boolean;
}

export function addGet(program: Command, context: Context): void {
  define(program, 'get', {
    summary: 'print the value of a key',
    details:
      'A table gives each of its values, and a set gives true. For a deque, the key is an index, ' +
      'front or back. The exit code is 1 if the key is missing.',
    examples: [
      'app.db users ada',
      'app.db orders 1042 --key-type number',
      `app.db events '["ada",7]' --key-type json --at v1`,
      'app.db files logo.png --raw > logo.png',
    ],
  })
    .argument('<collection>')
    .argument('<key>')
    .addOption(typeOption('key'))
    .addOption(atOption())
    .addOption(new Option('--raw', 'write a string or bytes as they are').conflicts('json'))
    .addOption(jsonOption('print the key and the value as a JSON object'))
    .action((path: string, name: string, text: string, options: GetOptions) =>
      readingAt(context, path, options, async (snapshot: Snapshot): Promise<void> => {
        const collection = requireCollection(snapshot, name);
        const key = collection.readKey(text, options.keyType);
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
            found(options.json ? (value): string => jsonFields({ key, value }) : toJson),
          );
        if (!isFound) context.answerNo(missingKey(collection, key, text, options.keyType));
      }),
    );
}

export function addScan(program: Command, context: Context): void {
  withBounds(
    define(program, 'scan', {
      summary: 'list entries in their order',
      details: 'Each line has a key and a value as JSON, with a tab between them.',
      examples: [
        'app.db users --prefix a --limit 10',
        'app.db orders --gte 1000 --lt 2000 --key-type number --reverse',
        'app.db users --values | jq .email',
      ],
    }),
  )
    .argument('<collection>')
    .option('-r, --reverse', 'from the last entry to the first')
    .option('--offset <count>', 'skip this many entries', parseCount)
    .option('-n, --limit <count>', 'stop after this many', parseCount)
    .option('--keys', 'only the keys')
    .addOption(new Option('--values', 'only the values').conflicts('keys'))
    .addOption(atOption())
    .addOption(jsonOption('print one JSON object for each entry'))
    .action((path: string, name: string, options: ScanOptions) =>
      readingAt(context, path, options, (snapshot: Snapshot): Promise<void> =>
        context.out.lines(scanLines(requireCollection(snapshot, name), options)),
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
    .addOption(atOption())
    .addOption(jsonOption())
    .action((path: string, name: string, options: AtOption & RangeOptions & JsonOption) =>
      readingAt(context, path, options, (snapshot: Snapshot): Promise<void> => {
        const collection = requireCollection(snapshot, name);
        const count = collection.count(boundsOf(collection, options));
        return context.report(options, { count }, () => [`${count}`]);
      }),
    );
}

/** Says so if the same text, read as another type, is a key. */
export function missingKey(
  collection: Collection,
  key: unknown,
  text: string,
  given: TextType | undefined,
): string {
  const name = quoted(collection.name);
  if (collection.spec.kind === 'deque') return `${name} has no item at ${text}`;
  const missing = `${name} has no key ${shortened(toJson(key), 80)}`;
  if (given !== undefined || collection.spec.keyCodec !== 'key') return missing;
  for (const [type, other] of otherReadings(text)) {
    try {
      for (const _ of collection.valuesOf(other)) {
        return `${missing}, but it has ${shortened(toJson(other), 80)}; add --key-type ${type}`;
      }
    } catch (error) {
      if (!isBadInput(error)) throw error;
    }
  }
  return missing;
}

function* scanLines(collection: Collection, options: ScanOptions): Generator<string | string[]> {
  const { reverse, offset, limit, json } = options;
  const range = { ...boundsOf(collection, options), reverse, offset, limit };
  if (options.keys || collection.spec.valueCodec === '') {
    for (const key of collection.keys(range)) yield json ? jsonFields({ key }) : toJson(key);
    return;
  }
  for (const { key, value } of collection.rows(range)) {
    if (options.values) yield json ? jsonFields({ value }) : toJson(value);
    else yield json ? jsonFields({ key, value }) : [toJson(key), toJson(value)];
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
