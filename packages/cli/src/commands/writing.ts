import type { Database, Transaction } from '@treering/db';
import type { Command } from 'commander';
import { type Collection, OrderUnknown } from '../collections/collection';
import { type CreationOptions, specFor, withCreationOptions } from '../collections/creation';
import { misreadKey, misreadValue, missingKey } from '../collections/misreading';
import { isSet, openCollection, requireCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { changing, commit, type WriteOptions, writingOrCreating } from '../databases';
import { invalid } from '../errors';
import { entryCount, quoted } from '../terminal/text';
import { Input } from '../transfer/input';
import { typeOfCodec } from '../typed';
import {
  boundsOf,
  boundTexts,
  define,
  jsonOption,
  misreadBound,
  type RangeOptions,
  typeOption,
  type TypeOptions,
  waitOption,
  withBounds,
} from './options';

interface DeleteOptions extends WriteOptions, RangeOptions, JsonOption {
  readonly all?: boolean;
}

interface SetOptions extends WriteOptions, TypeOptions, JsonOption, CreationOptions {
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
          const value = valueFor(collection, source, options);
          context.note(misreadKey(collection, keyText, options.keyType));
          if (text !== undefined) context.note(misreadValue(collection, text, options.valueType));
          collection.put({ key, value });
          return {};
        }),
      );
      await context.report(options, { revision }, () => [`Stored in revision ${revision}.`]);
    },
  );
}

export function addDelete(program: Command, context: Context): void {
  const command = define(program, 'delete', {
    summary: 'remove a key, or a range of keys',
    details:
      "In a table it removes all the key's values, or the one given. For a deque the key is front " +
      'or back. The exit code is 1 if there was nothing to remove.',
    examples: [
      'app.db users ada',
      'app.db byCity London ada',
      'app.db jobs front',
      'app.db orders --lt 1000 --key-type number',
    ],
  })
    .argument('<collection>')
    .argument('[key]')
    .argument('[value]');
  withBounds(command)
    .option('--all', 'remove every entry, and keep the collection')
    .addOption(typeOption('value'))
    .addOption(waitOption())
    .addOption(jsonOption())
    .action(
      async (path: string, name: string, keyText: Text, text: Text, options: DeleteOptions) => {
        const ways = [keyText !== undefined, boundTexts(options).length > 0, options.all];
        if (ways.filter(Boolean).length !== 1) {
          throw invalid(
            'say what to delete with one of these: a key, bounds such as --prefix, or --all',
          );
        }
        const result = await changing(context, path, options, (tx: Transaction) => {
          const collection = requireCollection(tx, name);
          if (keyText === undefined) return { deleted: removeRange(context, collection, options) };
          return { deleted: remove(context, collection, [keyText, text], options) };
        });
        const { deleted, revision } = result;
        await context.report(options, result, () =>
          deleted > 0 ? [`Deleted ${entryCount(deleted)} in revision ${revision}.`] : [],
        );
      },
    );
}

function removeRange(context: Context, collection: Collection, options: DeleteOptions): number {
  // Every number sorts below every string, so --lt 10 as a string would remove them all.
  const doubt = misreadBound(collection, options);
  if (doubt !== undefined) throw invalid(`nothing was deleted: ${doubt}`);
  const count = collection.removeRange(boundsOf(collection, options));
  if (count === 0) context.answerNo(`${quoted(collection.name)} has no such entries`);
  return count;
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
  const doubt =
    misreadKey(collection, keyText, options.keyType) ??
    (text === undefined ? undefined : misreadValue(collection, text, options.valueType));
  const count = collection.remove({ key, value });
  if (count > 0) context.note(doubt);
  else if (text === undefined)
    context.answerNo(missingKey(collection, key, keyText, options.keyType));
  else context.answerNo(`${quoted(name)} has no such pair${doubt ? `: ${doubt}` : ''}`);
  return count;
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
