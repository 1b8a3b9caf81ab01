// A user's own JSON Lines. It is plain JSON: no property name has a special meaning here.

import type { CollectionSpec, TaskOptions } from '@treering/db';
import type { Collection, Row } from '../collections/collection';
import { isSet } from '../collections/open';
import { invalid, isBadInput, located } from '../errors';
import { type BigIntegerRule, parseJson } from '../json/parse';
import { isObject } from '../json/revive';
import { quoted, shortened } from '../terminal/text';
import { BUILT_IN_CODECS } from '../typed';
import { isExportHeader } from './format';
import type { Input } from './input';
import type { Line } from './lines';

const BIG_INTEGER_ADVICE = 'choose with --big-integers bigint, string or round';

export interface RecordOptions {
  /** Several make an array key. */
  readonly key?: readonly string[];
  readonly value?: string;
  readonly bigIntegers: BigIntegerRule;
}

/** Adds one entry for each line, and returns how many lines there were. */
export async function readRecords(
  input: Input,
  collection: Collection,
  options: RecordOptions,
  task: TaskOptions,
): Promise<number> {
  requireFitting(collection, options);
  let count = 0;
  // The collection encodes each row before it asks for the next, so this is the line at fault.
  let current: Line | undefined;
  async function* rows(): AsyncGenerator<Row> {
    for await (const line of input.lines()) {
      current = line;
      const record = parseRecord(line.text, options, count === 0);
      count++;
      yield rowOf(record, collection.spec, options);
      current = undefined;
    }
  }
  try {
    await collection.load(rows(), task);
  } catch (error) {
    if (current === undefined) throw error;
    // A load names the entry by its index, which the line's number replaces.
    throw located(
      input.place(current),
      isBadInput(error) && isBadInput(error.cause) ? error.cause : error,
    );
  }
  return count;
}

function requireFitting({ name, spec }: Collection, { key, value }: RecordOptions): void {
  const subject = `${quoted(name)} is a ${spec.kind}`;
  if (spec.kind === 'deque' && key) throw invalid(`${subject}, which takes no --key`);
  if (spec.kind !== 'deque' && !key) throw invalid('name the field that holds the key with --key');
  if (isSet(spec.kind) && value !== undefined) throw invalid(`${subject}, which takes no --value`);
  if (spec.kind === 'table' && spec.valueCodec === 'key' && value === undefined) {
    throw invalid(`${subject}, whose values are sorted; name their field with --value`);
  }
  const custom = [spec.keyCodec, spec.valueCodec].find((id) => id && !BUILT_IN_CODECS.includes(id));
  if (custom)
    throw invalid(
      `${quoted(name)} has the codec ${quoted(custom)}, which only its own program can run`,
    );
}

function parseRecord(text: string, { bigIntegers }: RecordOptions, isFirst: boolean): unknown {
  if (isFirst && /^(\[\s*\{?|\{|\[\s*\{.*,)$/.test(text)) {
    throw invalid(
      "this is JSON spread over many lines, not one record a line; convert it with jq -c . or, for an array, jq -c '.[]'",
    );
  }
  const record = parseJson(text, bigIntegers, BIG_INTEGER_ADVICE);
  if (isFirst && isExportHeader(record)) {
    throw invalid(
      'this is an export, which names its own collections: treering import <db> <file>',
    );
  }
  return record;
}

function rowOf(record: unknown, spec: CollectionSpec, options: RecordOptions): Row {
  const parts = options.key?.map((path: string): unknown => keyField(record, path, spec));
  const key = parts?.length === 1 ? parts[0] : parts;
  const value = options.value === undefined ? record : fieldOf(record, options.value);
  return { key: forCodec(key, spec.keyCodec), value: forCodec(value, spec.valueCodec) };
}

function keyField(record: unknown, path: string, { keyCodec }: CollectionSpec): unknown {
  const key = fieldOf(record, path);
  const isPlain = typeof key !== 'object' || Array.isArray(key);
  if (isPlain || keyCodec === 'json' || keyCodec === 'value') return key;
  throw invalid(
    `the field ${quoted(path)} is ${key === null ? 'null' : 'an object'}, which cannot be a key`,
  );
}

/** A name with dots is a path, unless the record has a field of just that name. */
function fieldOf(record: unknown, path: string): unknown {
  if (isObject(record) && Object.hasOwn(record, path)) return record[path];
  let found = record;
  for (const name of path.split('.')) {
    if (!isObject(found) || !Object.hasOwn(found, name)) throw missingField(record, path);
    found = found[name];
  }
  return found;
}

function missingField(record: unknown, path: string): Error {
  let problem = 'the line is not an object';
  if (Array.isArray(record))
    problem = "the line is an array. If it holds the records, convert it with jq -c '.[]'";
  else if (isObject(record))
    problem = `it has ${shortened(Object.keys(record).map(quoted).join(', '), 200) || 'none'}`;
  return invalid(`there is no field ${quoted(path)}; ${problem}`);
}

/** JSON has no other way to write a small bigint. */
function forCodec(value: unknown, codecId: string): unknown {
  return codecId === 'int64' && Number.isSafeInteger(value) ? BigInt(value as number) : value;
}
