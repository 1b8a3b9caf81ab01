// What the definitions of several commands share.

import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Collection } from '../collections/collection';
import type { Range } from '@treering/db';
import { misreadKey } from '../collections/misreading';
import { TABLE_FORMATS } from '../csv/write-csv';
import { toPlainJson } from '../json/plain';
import { type JsonWriter, toJson } from '../json/write';
import { TEXT_TYPES, type TextType } from '../typed';

const DEFAULT_WAIT_SECONDS = 2;

export interface Help {
  readonly summary: string;
  readonly details?: string;
  /** Each continues "treering <command> ". */
  readonly examples: readonly string[];
}

export interface TypeOptions {
  readonly keyType?: TextType;
  readonly valueType?: TextType;
}

export interface PlainOption {
  readonly plain?: boolean;
}

export interface RangeOptions extends TypeOptions, Range<string> {}

const BOUNDS = {
  gt: 'only keys above this',
  gte: 'only keys at or above this',
  lt: 'only keys below this',
  lte: 'only keys at or below this',
  prefix: 'only keys that start with this',
} as const;

/** A command whose first argument is the database. */
export function define(program: Command, name: string, help: Help): Command {
  const { summary, details = '', examples } = help;
  const lines = examples.map((example: string): string => `  treering ${name} ${example}`);
  return program
    .command(name)
    .summary(summary)
    .description(`${summary[0].toUpperCase()}${summary.slice(1)}. ${details}`.trim())
    .argument('<db>', 'the database file')
    .showHelpAfterError(`See: treering help ${name}`)
    .addHelpText('after', `\nExamples:\n${lines.join('\n')}`);
}

export function jsonOption(description: string = 'print the result as JSON'): Option {
  return new Option('--json', description);
}

export function plainOption(): Option {
  return new Option('--plain', 'write ordinary JSON, without tags such as $date');
}

export function jsonWriter({ plain }: PlainOption): JsonWriter {
  return plain ? toPlainJson : toJson;
}

export function withTableOptions(command: Command): Command {
  return command
    .addOption(
      new Option('--format <format>', 'write a table for a spreadsheet')
        .choices(TABLE_FORMATS)
        .conflicts('plain'),
    )
    .option('--bom', 'start a table with the byte-order mark by which Excel knows UTF-8');
}

export function atOption(description: string = 'read an earlier revision'): Option {
  return new Option('--at <revision>', `${description}, by number or tag`).argParser(parseRevision);
}

export function waitOption(): Option {
  return new Option('--wait <seconds>', 'how long to wait for another writer')
    .argParser(parseCount)
    .default(DEFAULT_WAIT_SECONDS);
}

export function forceOption(): Option {
  return new Option('-f, --force', 'replace a file that exists');
}

export function typeOption(part: 'key' | 'value'): Option {
  const description = `read the ${part} as this type, not as its codec suggests`;
  return new Option(`-${part[0]}, --${part}-type <type>`, description).choices(TEXT_TYPES);
}

export function withBounds(command: Command): Command {
  for (const [name, text] of Object.entries(BOUNDS)) command.option(`--${name} <key>`, text);
  return command.addOption(typeOption('key'));
}

/** The bounds that were given, as keys of the collection. */
export function boundsOf(collection: Collection, options: RangeOptions): Range<unknown> {
  return Object.fromEntries(
    boundTexts(options).map(([name, text]) => [name, collection.readKey(text, options.keyType)]),
  );
}

/** A note about the first bound that may not have been meant as a string. */
export function misreadBound(collection: Collection, options: RangeOptions): string | undefined {
  const notes = boundTexts(options).map(([, text]) =>
    misreadKey(collection, text, options.keyType),
  );
  return notes.find((note): boolean => note !== undefined);
}

export function boundTexts(options: RangeOptions): [name: string, text: string][] {
  return Object.entries(options).filter(([name]): boolean => Object.hasOwn(BOUNDS, name));
}

/** Digits are a revision's number. A tag made of digits is written "tag:2024". */
export function parseRevision(text: string): number | string {
  return /^\d+$/.test(text) ? parseCount(text) : text.replace(/^tag:/, '');
}

export function parseCount(text: string): number {
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw new InvalidArgumentError('It must be a whole number, 0 or more.');
}

export function collect(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, text];
}
