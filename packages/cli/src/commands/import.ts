import type { Database, Progress, TaskOptions, Transaction } from '@treering/db';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { OrderUnknown } from '../collections/collection';
import { type CreationOptions, specFor, withCreationOptions } from '../collections/creation';
import { openCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { commit, type WriteOptions, writingOrCreating } from '../databases';
import { invalid } from '../errors';
import { BIG_INTEGER_RULES } from '../json/parse';
import { counted, entryCount, quoted } from '../terminal/text';
import { encodingNamed } from '../transfer/decode';
import { Input } from '../transfer/input';
import { ExportReader, type Imported } from '../transfer/read-export';
import { readRecords } from '../transfer/read-records';
import { CSV_OPTIONS, IMPORT_FORMATS, type RecordOptions } from '../transfer/source';
import { withCsvOptions } from './csv-options';
import { collect, define, jsonOption, waitOption } from './options';

interface ImportOptions extends RecordOptions, CreationOptions, WriteOptions, JsonOption {
  readonly replace?: boolean;
}

const RECORD_OPTIONS = [
  'key',
  'value',
  'kind',
  'keyCodec',
  'valueCodec',
  'compress',
  ...CSV_OPTIONS,
] as const;

export function addImport(program: Command, context: Context): void {
  const command = define(program, 'import', {
    summary: 'read CSV, TSV, JSON or an export',
    details:
      'It is one commit: if it fails, nothing has changed. It creates a missing database. ' +
      'With a collection, each row or record of the file becomes one entry of it. Any file may be gzip. For standard input, give -.',
    examples: [
      'app.db users users.csv --key id --types age=number',
      'app.db users users.json.gz --key id',
      'app.db byCity users.jsonl --kind table --key address.city --value id',
      'app.db posts - --key user --key id --big-integers bigint < posts.jsonl',
      'copy.db export.jsonl',
    ],
  })
    .usage('<db> [collection] <file> [options]')
    .argument('<collection>', 'left out for an export')
    .argument(
      '[file]',
      'CSV or TSV with a header, JSON Lines, a JSON array, or JSON values in a row',
    )
    .option('--key <field>', 'the field that holds the key; repeat it for an array key', collect)
    .option('--value <field>', 'store only this field, not the whole record')
    .addOption(
      new Option('--format <format>', 'by default, told from its content and name').choices(
        IMPORT_FORMATS,
      ),
    )
    .option(
      '--encoding <name>',
      'that of a file without a byte-order mark, such as shift_jis',
      parseEncoding,
    )
    .addOption(
      new Option('--big-integers <rule>', 'what becomes of an integer beyond 2^53')
        .choices(BIG_INTEGER_RULES)
        .default('refuse'),
    )
    .option('--replace', 'discard what the imported collections held before')
    .addOption(waitOption())
    .addOption(jsonOption());
  withCreationOptions(withCsvOptions(command)).action(
    (path: string, second: string, third: string | undefined, options: ImportOptions) =>
      third === undefined
        ? importExport(context, path, second, options)
        : importRecords(context, path, second, new Input(context, third), options),
  );
}

async function importExport(
  context: Context,
  path: string,
  file: string,
  options: ImportOptions,
): Promise<void> {
  if (RECORD_OPTIONS.some((name): boolean => options[name] !== undefined)) {
    throw invalid(
      'these options need a collection and a file: treering import <db> <collection> <file>',
    );
  }
  const reader = new ExportReader(new Input(context, file), options.encoding);
  try {
    const settings = await reader.readHeader();
    const work = (db: Database): Promise<Imported> =>
      commit(context, db, (tx: Transaction) => reader.readInto(tx, options.replace === true));
    const { discarded, ...result } = await writingOrCreating(
      context,
      path,
      options,
      work,
      settings,
    );
    await context.report(options, result, () => [
      `Imported ${entryCount(result.entries)} in ${counted(result.collections, 'collection')}.`,
      ...discardedLines(discarded),
    ]);
  } finally {
    await reader.close();
  }
}

async function importRecords(
  context: Context,
  path: string,
  name: string,
  input: Input,
  options: ImportOptions,
): Promise<void> {
  const task = { signal: context.signal, onProgress: onlyAfterReading(context) };
  const { notes, discarded, ...result } = await writingOrCreating(
    context,
    path,
    options,
    (db: Database) =>
      commit(context, db, async (tx: Transaction) => {
        const collection = openCollection(tx, name, specFor(tx, name, options));
        if (collection.hasCustomOrder) throw new OrderUnknown(name);
        const discarded = options.replace ? collection.size : 0;
        if (options.replace) collection.clear();
        const sizeBefore = collection.size;
        const { count: lines, notes } = await readRecords(input, collection, options, task);
        // What an earlier step of a pipeline leaves when it fails must not empty a collection.
        if (lines === 0) throw invalid(`${input.name} holds no records`);
        const added = collection.size - sizeBefore;
        return { lines, added, repeated: lines - added, size: collection.size, notes, discarded };
      }),
  );
  for (const note of notes) context.note(`${input.name}: ${note}`);
  const { lines, repeated, size } = result;
  await context.report(options, result, () => [
    `Imported ${counted(lines, 'record')} into ${quoted(name)}, which now has ${entryCount(size)}.`,
    ...discardedLines(discarded),
    ...(repeated > 0
      ? [`${counted(repeated, 'record')} replaced an entry that was there or came earlier.`]
      : []),
  ]);
}

function discardedLines(count: number): string[] {
  return count > 0 ? [`--replace first removed ${entryCount(count)}.`] : [];
}

function parseEncoding(label: string): string {
  const encoding = encodingNamed(label);
  if (encoding !== undefined) return encoding;
  throw new InvalidArgumentError('It must be a name such as utf-8, windows-1250 or shift_jis.');
}

/** While the file is read, its own position makes a better bar than a count without a total. */
function onlyAfterReading({ progress }: Context): TaskOptions['onProgress'] {
  return (report: Progress): void => {
    if (report.total !== undefined) progress.update(report);
  };
}
