import { isDeepStrictEqual } from 'node:util';
import type { Change, CollectionInfo, Database, Snapshot } from '@treering/db';
import type { Command } from 'commander';
import { type Collection, OrderUnknown } from '../collections/collection';
import { findCollection, noSuchCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { reading } from '../databases';
import { EXIT } from '../errors';
import { jsonFields, toJson } from '../json/write';
import { collect, define, jsonOption, parseRevision } from './options';

interface DiffOptions extends JsonOption {
  readonly collection?: readonly string[];
  readonly exitCode?: boolean;
}

type Revision = number | string;
type Difference = Change<unknown, unknown> | 'created' | 'dropped';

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
  const all = [...from.collections(), ...to.collections()].map(({ name }: CollectionInfo) => name);
  for (const name of options.collection ?? [])
    if (!all.includes(name)) throw noSuchCollection(to, name);
  for (const name of options.collection ?? [...new Set(all)].sort()) {
    try {
      for (const [collection, difference] of differences(name, from, to)) {
        if (options.exitCode) context.exitCode ||= EXIT.no;
        if (options.json) yield jsonLine(name, difference);
        else yield* textLines(collection, difference);
      }
    } catch (error) {
      // The other collections can still be compared.
      if (!(error instanceof OrderUnknown)) throw error;
      context.exitCode = EXIT.badInput;
      context.tell(`treering: the changes are incomplete: ${error.message}`);
    }
  }
}

function* differences(
  name: string,
  from: Snapshot,
  to: Snapshot,
): Generator<[Collection, Difference]> {
  const [before, after] = [findCollection(from, name), findCollection(to, name)];
  if (before && after && isSameEncoding(before, after)) {
    for (const change of after.changes(from, to)) yield [after, change];
    return;
  }
  if (before !== undefined) {
    for (const { key, value = true } of before.rows({})) {
      yield [before, { key, before: value, after: undefined }];
    }
    yield [before, 'dropped'];
  }
  if (after !== undefined) {
    yield [after, 'created'];
    for (const { key, value = true } of after.rows({})) {
      yield [after, { key, before: undefined, after: value }];
    }
  }
}

function isSameEncoding(a: Collection, b: Collection): boolean {
  return isDeepStrictEqual(
    { ...a.spec, hashSeed: 0, capacity: 0 },
    { ...b.spec, hashSeed: 0, capacity: 0 },
  );
}

function jsonLine(collection: string, difference: Difference): string {
  if (typeof difference === 'string') return jsonFields({ collection, [difference]: true });
  const { key, before, after } = difference;
  return jsonFields({ collection, key, before, after });
}

function* textLines({ name, spec }: Collection, difference: Difference): Generator<string[]> {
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
    yield [`${sign} ${name}`, toJson(key), ...(spec.valueCodec ? [toJson(value)] : [])];
  }
}
