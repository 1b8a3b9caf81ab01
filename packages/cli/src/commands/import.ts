import type { Database, Progress, TaskOptions, Transaction } from '@treering/db';
import { type Command, Option } from 'commander';
import { OrderUnknown } from '../collections/collection';
import { type CreationOptions, specFor, withCreationOptions } from '../collections/creation';
import { openCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { commit, type WriteOptions, writingOrCreating } from '../databases';
import { invalid } from '../errors';
import { BIG_INTEGER_RULES } from '../json/parse';
import { counted, entryCount, quoted } from '../terminal/text';
import { Input } from '../transfer/input';
import { ExportReader, type Imported } from '../transfer/read-export';
import { readRecords, type RecordOptions } from '../transfer/read-records';
import { collect, define, jsonOption, waitOption } from './options';

interface ImportOptions extends RecordOptions, CreationOptions, WriteOptions, JsonOption {
  readonly replace?: boolean;
}

const RECORD_OPTIONS = ['key', 'value', 'kind', 'keyCodec', 'valueCodec', 'compress'] as const;

export function addImport(program: Command, context: Context): void {
  const command = define(program, 'import', {
    summary: 'read an export, or JSON Lines of your own',
    details:
      'It is one commit: if it fails, nothing has changed. It creates a missing database. ' +
      'With a collection, each line of the file becomes one entry of it. For standard input, give -.',
    examples: [
      'app.db users users.jsonl --key id',
      'app.db byCity users.jsonl --kind table --key address.city --value id',
      'app.db posts - --key user --key id --big-integers bigint < posts.jsonl',
      'copy.db export.jsonl',
    ],
  })
    .usage('<db> [collection] <file> [options]')
    .argument('<collection>', 'left out for an export')
    .argument('[file]', 'JSON Lines in UTF-8 or UTF-16')
    .option('--key <field>', 'the field that holds the key; repeat it for an array key', collect)
    .option('--value <field>', 'store only this field, not the whole line')
    .addOption(
      new Option('--big-integers <rule>', 'what becomes of an integer beyond 2^53')
        .choices(BIG_INTEGER_RULES)
        .default('refuse'),
    )
    .option('--replace', 'discard what the imported collections held before')
    .addOption(waitOption())
    .addOption(jsonOption());
  withCreationOptions(command).action(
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
  const reader = new ExportReader(new Input(context, file));
  try {
    const settings = await reader.readHeader();
    const work = (db: Database): Promise<Imported> =>
      commit(context, db, (tx: Transaction) => reader.readInto(tx, options.replace === true));
    const result = await writingOrCreating(context, path, options, work, settings);
    await context.report(options, result, () => [
      `Imported ${entryCount(result.entries)} in ${counted(result.collections, 'collection')}.`,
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
  const result = await writingOrCreating(context, path, options, (db: Database) =>
    commit(context, db, async (tx: Transaction) => {
      const collection = openCollection(tx, name, specFor(tx, name, options));
      if (collection.hasCustomOrder) throw new OrderUnknown(name);
      if (options.replace) collection.clear();
      const sizeBefore = collection.size;
      const lines = await readRecords(input, collection, options, task);
      // What an earlier step of a pipeline leaves when it fails must not empty a collection.
      if (lines === 0) throw invalid(`${input.name} holds no records`);
      const added = collection.size - sizeBefore;
      return { lines, added, repeated: lines - added, size: collection.size };
    }),
  );
  const { lines, repeated, size } = result;
  await context.report(options, result, () => [
    `Imported ${counted(lines, 'line')} into ${quoted(name)}, which now has ${entryCount(size)}.`,
    ...(repeated > 0
      ? [`${counted(repeated, 'line')} replaced an entry that was there or came earlier.`]
      : []),
  ]);
}

/** While the file is read, its own position makes a better bar than a count without a total. */
function onlyAfterReading({ progress }: Context): TaskOptions['onProgress'] {
  return (report: Progress): void => {
    if (report.total !== undefined) progress.update(report);
  };
}
