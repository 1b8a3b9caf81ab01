// A user's own file, of any format: each of its records becomes one entry.

import type { CollectionSpec, TaskOptions } from '@treering/db';
import type { Collection, Row } from '../collections/collection';
import { shownKey } from '../collections/misreading';
import { isSet } from '../collections/open';
import { readCell } from '../csv/cells';
import { readCsv } from '../csv/read-csv';
import { atLine, invalid, isBadInput } from '../errors';
import { isObject } from '../json/revive';
import { quoted, quotedList } from '../terminal/text';
import { BUILT_IN_CODECS, typeOfCodec, typeOfKey } from '../typed';
import { peek } from './chunks';
import type { Input } from './input';
import { looksLikeJson, readJson } from './read-json';
import { CSV_OPTIONS, HEAD_CHARS, type Parsed, type RecordOptions, type Source } from './source';

export interface RecordsRead {
  readonly count: number;
  /** What was assumed about the file. */
  readonly notes: readonly string[];
}

export async function readRecords(
  input: Input,
  collection: Collection,
  options: RecordOptions,
  task: TaskOptions,
): Promise<RecordsRead> {
  requireFitting(collection, options);
  const { name, extension } = input;
  const notes: string[] = [];
  // JSON is never in a code page, but the format is known only once the head has been decoded.
  let isCsv: boolean | undefined;
  let notUtf8: unknown;
  const onGuess = (refusal: unknown): void => {
    if (isCsv === false) throw refusal;
    notUtf8 = refusal;
    notes.push('it is not UTF-8, and was read as Windows-1252; --encoding names another encoding');
  };
  const [head, texts] = await peek(input.text({ encoding: options.encoding, onGuess }), HEAD_CHARS);
  try {
    const source = { name, extension, head: head.join(''), texts, notes };
    isCsv = isTabular(source, options);
    if (!isCsv && notUtf8 !== undefined) throw notUtf8;
    return { count: await load(source, isCsv, collection, options, task), notes };
  } finally {
    await texts.return();
  }
}

async function load(
  source: Source,
  isCsv: boolean,
  collection: Collection,
  options: RecordOptions,
  task: TaskOptions,
): Promise<number> {
  const { spec } = collection;
  const isMap = spec.kind === 'tree' || spec.kind === 'hashMap';
  const records = isCsv ? readCsv(source, options, isMap) : readJson(source, options);
  let count = 0;
  // The collection encodes each row before it asks for the next, so this is the record at fault.
  let current: Parsed | undefined;
  async function* rows(): AsyncGenerator<Row> {
    for await (current of records) {
      const row = rowOf(current.record, spec, options, isCsv);
      if (count++ === 0) source.notes.push(...otherKeyType(collection, row.key, isCsv));
      yield row;
      current = undefined;
    }
  }
  try {
    await collection.load(rows(), task);
  } catch (error) {
    if (current === undefined) throw error;
    // A load names the entry by its index, which the line's number replaces.
    const cause = isBadInput(error) && isBadInput(error.cause) ? error.cause : error;
    throw atLine(source.name, current.line, cause);
  }
  return count;
}

function isTabular(source: Source, options: RecordOptions): boolean {
  const { format } = options;
  const isJson = format ? format.startsWith('json') : looksLikeJson(source, options);
  const misplaced = isJson && CSV_OPTIONS.find((name): boolean => options[name] !== undefined);
  if (!misplaced) return !isJson;
  const flag = misplaced.replace(/[A-Z]/, (capital: string): string => `-${capital.toLowerCase()}`);
  throw invalid(`--${flag} is for CSV, but ${source.name} is read as JSON; --format changes that`);
}

/** The string "2" would stand beside the number 2, and not replace it. */
function* otherKeyType(collection: Collection, key: unknown, isCsv: boolean): Generator<string> {
  if (collection.spec.keyCodec !== 'key') return;
  const stored = collection.keysNear(key);
  if (stored.length === 0 || stored.map(typeOfKey).includes(typeOfKey(key))) return;
  const advice = isCsv ? '; --types says how a column is read' : '';
  const [own, other] = [key, stored[0]].map(shownKey);
  yield `its keys, such as ${own}, are of another type than ${other} in ${quoted(collection.name)}${advice}`;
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

function rowOf(record: unknown, spec: CollectionSpec, options: RecordOptions, isCsv: boolean): Row {
  const { key: paths = [], value: path } = options;
  const forCodec = (field: unknown, name: string | undefined, codecId: string): unknown => {
    // JSON has no other way to write a small bigint.
    if (codecId === 'int64' && Number.isSafeInteger(field)) return BigInt(field as number);
    if (!isCsv || typeof field !== 'string' || codecId === '') return field;
    const type = typeOfCodec(codecId);
    return type === 'json' ? field : readCell(field, name ?? '', type, options);
  };
  const parts = options.key?.map((name: string): unknown => keyField(record, name, spec));
  const key = parts?.length === 1 ? parts[0] : parts;
  const value = path === undefined ? record : fieldOf(record, path);
  return {
    key: forCodec(key, paths[0], spec.keyCodec),
    value: forCodec(value, path, spec.valueCodec),
  };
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
  if (Array.isArray(record)) problem = 'the line is an array';
  else if (isObject(record)) problem = `it has ${quotedList(Object.keys(record))}`;
  return invalid(`there is no field ${quoted(path)}; ${problem}`);
}
