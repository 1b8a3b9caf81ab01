import type { Database, Transaction } from '@treering/db';
import type { Command } from 'commander';
import { type Collection, OrderUnknown } from '../collections/collection';
import { type CreationOptions, specFor, withCreationOptions } from '../collections/creation';
import { isSet, openCollection, requireCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { commit, type WriteOptions, writing, writingOrCreating } from '../databases';
import { invalid } from '../errors';
import { entryCount, quoted } from '../terminal/text';
import { Input } from '../transfer/input';
import { typeOfCodec } from '../typed';
import { define, jsonOption, typeOption, type TypeOptions, waitOption } from './options';
import { missingKey } from './reading';

type DeleteOptions = WriteOptions & TypeOptions & JsonOption;

interface SetOptions extends DeleteOptions, CreationOptions {
  readonly file?: string;
}

type Text = string | undefined;

export function addSet(program: Command, context: Context): void {
  const command = define(program, 'set', {
    summary: 'store a value under a key',
    details:
      'It creates a missing collection or database. A set takes no value, a table gains a pair, ' +
      'and for a deque the key is front or back.',
    examples: [
      `app.db users ada '{"born":1815}'`,
      'app.db notes today "Buy milk" --value-type string',
      'app.db files logo.png --file logo.png --value-codec bytes',
      `app.db jobs back '{"task":"mail"}' --kind deque`,
    ],
  })
    .argument('<collection>')
    .argument('<key>')
    .argument('[value]')
    .addOption(typeOption('key'))
    .addOption(typeOption('value'))
    .option('--file <path>', 'take the value from a file, or from standard input with -')
    .addOption(waitOption())
    .addOption(jsonOption());
  withCreationOptions(command).action(
    async (path: string, name: string, keyText: string, text: Text, options: SetOptions) => {
      if (text !== undefined && options.file !== undefined)
        throw invalid('give a value or --file, not both');
      const source =
        options.file === undefined ? text : await new Input(context, options.file).whole();
      const { revision } = await writingOrCreating(context, path, options, (db: Database) =>
        commit(context, db, (tx: Transaction): object => {
          const collection = openCollection(tx, name, specFor(tx, name, options));
          if (collection.hasCustomOrder) throw new OrderUnknown(name);
          const key = collection.readKey(keyText, options.keyType);
          collection.put({ key, value: valueFor(collection, source, options) });
          return {};
        }),
      );
      await context.report(options, { revision }, () => [`Stored in revision ${revision}.`]);
    },
  );
}

export function addDelete(program: Command, context: Context): void {
  define(program, 'delete', {
    summary: 'remove a key',
    details:
      "In a table it removes all the key's values, or the one given. For a deque the key is front " +
      'or back. The exit code is 1 if there was nothing to remove.',
    examples: ['app.db users ada', 'app.db byCity London ada', 'app.db jobs front'],
  })
    .argument('<collection>')
    .argument('<key>')
    .argument('[value]')
    .addOption(typeOption('key'))
    .addOption(typeOption('value'))
    .addOption(waitOption())
    .addOption(jsonOption())
    .action(
      async (path: string, name: string, keyText: string, text: Text, options: DeleteOptions) => {
        const result = await writing(context, path, options, (db: Database) =>
          commit(context, db, (tx: Transaction) => ({
            deleted: remove(context, requireCollection(tx, name), [keyText, text], options),
          })),
        );
        const { deleted, revision } = result;
        await context.report(options, result, () =>
          deleted > 0 ? [`Deleted ${entryCount(deleted)} in revision ${revision}.`] : [],
        );
      },
    );
}

function remove(
  context: Context,
  collection: Collection,
  [keyText, text]: [string, Text],
  options: TypeOptions,
): number {
  const { name, spec } = collection;
  if (text !== undefined && spec.kind !== 'table') {
    throw invalid(`${quoted(name)} is a ${spec.kind}; only a table's delete takes a value`);
  }
  const key = collection.readKey(keyText, options.keyType);
  const value = text === undefined ? undefined : valueFor(collection, text, options);
  const count = collection.remove({ key, value });
  if (count > 0) return count;
  if (text !== undefined) context.answerNo(`${quoted(name)} has no such pair`);
  else context.answerNo(missingKey(collection, key, keyText, options.keyType));
  return 0;
}

function valueFor(
  collection: Collection,
  source: Text | Uint8Array,
  { valueType }: TypeOptions,
): unknown {
  const { kind, valueCodec } = collection.spec;
  if (isSet(kind) !== (source === undefined)) {
    const needs = isSet(kind) ? 'takes no value' : 'needs a value after the key';
    throw invalid(`${quoted(collection.name)} is a ${kind}, which ${needs}`);
  }
  if (source === undefined) return undefined;
  if (typeof source !== 'string' && !valueType && typeOfCodec(valueCodec) === 'hex') return source;
  const type = valueType ?? typeOfCodec(valueCodec);
  // A file's last line break belongs to a string, but not to a number.
  const text = typeof source === 'string' ? source : textOf(source, type === 'string');
  const value = collection.readValue(text, valueType);
  if (value === undefined) throw invalid('undefined is not a value');
  return value;
}

function textOf(bytes: Uint8Array, isExact: boolean): string {
  try {
    const text = new TextDecoder('utf-8', { fatal: true }).decode(bytes);
    return isExact ? text : text.trim();
  } catch {
    throw invalid('the file is not UTF-8 text; bytes need a collection with --value-codec bytes');
  }
}
