import type { Database, Snapshot } from '@treering/db';
import type { Command } from 'commander';
import { type Collection, OrderUnknown } from '../collections/collection';
import { collectionNames, type Difference, differences } from '../collections/differences';
import { noSuchCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { reading } from '../databases';
import { EXIT } from '../errors';
import { jsonFields, type JsonWriter } from '../json/write';
import {
  collect,
  define,
  jsonOption,
  jsonWriter,
  parseRevision,
  plainOption,
  type PlainOption,
} from './options';

interface DiffOptions extends JsonOption, PlainOption {
  readonly collection?: readonly string[];
  readonly exitCode?: boolean;
}

type Revision = number | string;

export function addDiff(program: Command, context: Context): void {
  define(program, 'diff', {
    summary: 'show what changed between two revisions',
    details: 'A line starts with - for what was there, and with + for what is.',
    examples: ['app.db before-upgrade', 'app.db 41 42 --collection users'],
  })
    .argument('<from>', 'a revision number or a tag', parseRevision)
    .argument('[to]', 'another; by default the latest', parseRevision)
    .option('-c, --collection <name>', 'only this collection; may be repeated', collect)
    .option('--exit-code', 'exit with 1 if anything differs')
    .addOption(plainOption())
    .addOption(jsonOption('print one JSON object for each change'))
    .action((path: string, from: Revision, to: Revision | undefined, options: DiffOptions) =>
      reading(context, path, (db: Database): Promise<void> =>
        context.out.lines(diffLines(context, db.snapshot(from), db.snapshot(to), options)),
      ),
    );
}

function* diffLines(
  context: Context,
  from: Snapshot,
  to: Snapshot,
  options: DiffOptions,
): Generator<string | string[]> {
  const all = collectionNames(from, to);
  for (const name of options.collection ?? [])
    if (!all.includes(name)) throw noSuchCollection(to, name);
  for (const name of options.collection ?? all) {
    try {
      for (const [collection, difference] of differences(name, from, to)) {
        if (options.exitCode) context.exitCode ||= EXIT.no;
        if (options.json) yield jsonLine(name, difference, jsonWriter(options));
        else yield* textLines(collection, difference, jsonWriter(options));
      }
    } catch (error) {
      // The other collections can still be compared.
      if (!(error instanceof OrderUnknown)) throw error;
      context.exitCode = EXIT.badInput;
      context.tell(`treering: the changes are incomplete: ${error.message}`);
    }
  }
}

function jsonLine(collection: string, difference: Difference, write: JsonWriter): string {
  if (typeof difference === 'string') return jsonFields({ collection, [difference]: true });
  const { key, before, after } = difference;
  return jsonFields({ collection, key, before, after }, write);
}

function* textLines(
  { name, spec }: Collection,
  difference: Difference,
  write: JsonWriter,
): Generator<string[]> {
  if (typeof difference === 'string') {
    return yield [
      `${difference === 'created' ? '+' : '-'} ${name}`,
      `(${spec.kind} ${difference})`,
    ];
  }
  const { key, before, after } = difference;
  for (const [sign, value] of [
    ['-', before],
    ['+', after],
  ]) {
    if (value === undefined) continue;
    yield [`${sign} ${name}`, write(key), ...(spec.valueCodec ? [write(value)] : [])];
  }
}
