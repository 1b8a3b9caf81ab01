import { createWriteStream, type Stats } from 'node:fs';
import { Writable } from 'node:stream';
import { type Database, type Snapshot, writeAtomically } from '@treering/db';
import type { Command } from 'commander';
import type { Collection } from '../collections/collection';
import { requireCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { type AtOption, readingAt, requireWritable, statsOf } from '../databases';
import { Output } from '../terminal/output';
import { counted, entryCount } from '../terminal/text';
import { exportLines, totalSize } from '../transfer/write-export';
import { atOption, collect, define, forceOption, jsonOption } from './options';

interface ExportOptions extends AtOption, JsonOption {
  readonly collection?: readonly string[];
  readonly force?: boolean;
}

export function addExport(program: Command, context: Context): void {
  define(program, 'export', {
    summary: 'write one revision as JSON Lines',
    details:
      'Import reads it back with every collection, setting and type of value. It is never ' +
      'encrypted. A file appears whole or not at all.',
    examples: ['app.db app.jsonl', 'app.db --at v1 --collection users | gzip > users.jsonl.gz'],
  })
    .argument('[file]', 'by default, standard output')
    .option('-c, --collection <name>', 'only this collection; may be repeated', collect)
    .addOption(atOption())
    .addOption(forceOption())
    .addOption(jsonOption('with a file, print the summary as JSON'))
    .action((path: string, file: string = '-', options: ExportOptions) => {
      if (file !== '-') requireWritable(file, path, options.force);
      return readingAt(context, path, options, async (snapshot: Snapshot, db: Database) => {
        const names = new Set(options.collection ?? snapshot.collections().map(({ name }) => name));
        const collections = [...names].map((name): Collection => requireCollection(snapshot, name));
        // A bar would be drawn across the lines.
        const showsBar = file !== '-' || !context.host.stdout.isTTY;
        const onProgress = showsBar ? context.progress.update : (): void => {};
        const lines = exportLines(db, snapshot.revision, collections, onProgress);
        if (file === '-') return context.out.lines(lines);

        if (statsOf(file)?.isFile() === false) return writeToDevice(context, file, lines);
        await writeFile(context, file, lines, statsOf(path));
        const [{ revision }, entries] = [snapshot, totalSize(collections)];
        await context.report(options, { revision, collections: names.size, entries }, () => [
          `Exported ${entryCount(entries)} in ${counted(names.size, 'collection')} to ${file}.`,
        ]);
      });
    });
}

async function writeFile(
  { signal }: Context,
  file: string,
  lines: Iterable<string>,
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
    return new Output(new Writable({ write }), file, signal).lines(lines);
  };
  await writeAtomically(file, fill, source);
}

/** A pipe or a device cannot be replaced, only written to. It may be standard output itself. */
async function writeToDevice(
  { signal }: Context,
  file: string,
  lines: Iterable<string>,
): Promise<void> {
  const stream = createWriteStream(file);
  try {
    await new Output(stream, file, signal).lines(lines);
  } finally {
    stream.destroy();
  }
}
