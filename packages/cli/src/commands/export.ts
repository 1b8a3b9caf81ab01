import { createWriteStream, type Stats } from 'node:fs';
import { Writable } from 'node:stream';
import { type Database, type Snapshot, writeAtomically } from '@treering/db';
import type { Collection } from '../collections/collection';
import { requireCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { TABLE_FORMATS, type TableFormat, type TableOptions } from '../csv/write-csv';
import { type AtOption, readingAt, requireWritable, statsOf } from '../databases';
import { invalid } from '../errors';
import { batched, type Chunks, escaped, Output } from '../terminal/output';
import { counted, entryCount } from '../terminal/text';
import { extensionOf, gzipped, hasGzipName } from '../transfer/gzip';
import { exportLines, plainLines, tableLines, totalSize } from '../transfer/write-export';
import {
  atOption,
  collect,
  define,
  forceOption,
  jsonOption,
  type PlainOption,
  plainOption,
  withTableOptions,
} from './options';
import type { Command } from 'commander';

interface ExportOptions extends AtOption, JsonOption, PlainOption, TableOptions {
  readonly collection?: readonly string[];
  readonly force?: boolean;
}

export function addExport(program: Command, context: Context): void {
  const command = define(program, 'export', {
    summary: 'write one revision as JSON Lines, or a collection as CSV',
    details:
      'Import reads it back with every collection, setting and type of value, unless it is ' +
      'plain or a table. A name in .csv or .tsv makes a table, and one in .gz is compressed. ' +
      'It is never encrypted. A file appears whole or not at all.',
    examples: [
      'app.db app.jsonl',
      'app.db v1.jsonl.gz --at v1',
      'app.db users.csv --collection users',
    ],
  })
    .argument('[file]', 'by default, standard output')
    .option('-c, --collection <name>', 'only this collection; may be repeated', collect)
    .addOption(atOption())
    .addOption(forceOption())
    .addOption(plainOption())
    .addOption(jsonOption('with a file, print the summary as JSON'));
  withTableOptions(command).action((path: string, file: string = '-', options: ExportOptions) => {
    if (file !== '-') requireWritable(file, path, options.force);
    return readingAt(context, path, options, async (snapshot: Snapshot, db: Database) => {
      const names = new Set(options.collection ?? snapshot.collections().map(({ name }) => name));
      const collections = [...names].map((name): Collection => requireCollection(snapshot, name));
      // A bar would be drawn across the lines.
      const showsBar = file !== '-' || !context.host.stdout.isTTY;
      const onProgress = showsBar ? context.progress.update : (): void => {};
      const table = { ...options, format: options.format ?? formatByName(file, options) };
      const texts = table.format
        ? tableLines(onlyOne(collections), table, onProgress)
        : escaped(
            options.plain
              ? plainLines(collections, onProgress)
              : exportLines(db, snapshot, collections, onProgress),
          );
      if (file === '-') return context.out.verbatim(texts);

      const chunks = hasGzipName(file) ? gzipped(batched(texts)) : batched(texts);
      if (statsOf(file)?.isFile() === false) return writeToDevice(context, file, chunks);
      await writeFile(context, file, chunks, statsOf(path));
      const [{ revision }, entries] = [snapshot, totalSize(collections)];
      await context.report(options, { revision, collections: names.size, entries }, () => [
        `Exported ${entryCount(entries)} in ${counted(names.size, 'collection')} to ${file}.`,
      ]);
    });
  });
}

function formatByName(file: string, { plain }: PlainOption): TableFormat | undefined {
  return TABLE_FORMATS.find((format): boolean => !plain && format === extensionOf(file));
}

function onlyOne(collections: readonly Collection[]): Collection {
  if (collections.length === 1) return collections[0];
  throw invalid('CSV and TSV hold one collection; name it with --collection');
}

async function writeFile(
  { signal }: Context,
  file: string,
  chunks: Chunks,
  source: Stats | undefined,
): Promise<void> {
  const fill = (append: (bytes: Uint8Array) => void): Promise<void> => {
    const write = (chunk: Buffer, _encoding: string, done: (error?: Error) => void): void => {
      try {
        append(chunk);
      } catch (error) {
        return done(error as Error);
      }
      done();
    };
    return new Output(new Writable({ write }), file, signal).all(chunks);
  };
  await writeAtomically(file, fill, source);
}

/** A pipe or a device cannot be replaced, only written to. It may be standard output itself. */
async function writeToDevice({ signal }: Context, file: string, chunks: Chunks): Promise<void> {
  const stream = createWriteStream(file);
  try {
    await new Output(stream, file, signal).all(chunks);
  } finally {
    stream.destroy();
  }
}
