// What the readers of a user's own JSON and CSV are given, and what they give.

import type { BigIntegerRule } from '../json/parse';
import type { TextType } from '../typed';
import type { Texts } from './chunks';

export const IMPORT_FORMATS = ['csv', 'tsv', 'json', 'jsonl'] as const;

/** How much of a file decides its format, delimiter and header. */
export const HEAD_CHARS = 64 * 1024;

/** The first and last line of a stretch. */
export type LineRange = readonly [number, number];

export interface CsvOptions {
  readonly delimiter?: string;
  /** The names of the columns of a file that has no header. */
  readonly columns?: readonly string[];
  readonly types?: ReadonlyMap<string, TextType>;
  readonly decimal?: 'point' | 'comma';
  readonly omitLines?: readonly LineRange[];
  readonly padRows?: boolean;
  readonly keepSpaces?: boolean;
  readonly keepQuotes?: boolean;
}

export const CSV_OPTIONS: readonly (keyof CsvOptions)[] = [
  'delimiter',
  'columns',
  'types',
  'decimal',
  'omitLines',
  'padRows',
  'keepSpaces',
  'keepQuotes',
];

export interface RecordOptions extends CsvOptions {
  /** Several make an array key. */
  readonly key?: readonly string[];
  readonly value?: string;
  readonly format?: (typeof IMPORT_FORMATS)[number];
  readonly encoding?: string;
  readonly bigIntegers: BigIntegerRule;
}

export interface Source {
  readonly name: string;
  /** In lower case, and before any ".gz". */
  readonly extension: string;
  /** Enough of the text to tell its format by. `texts` starts with it again. */
  readonly head: string;
  readonly texts: Texts;
  /** What was assumed about the file. The user is told once the import has succeeded. */
  readonly notes: string[];
}

export interface Parsed {
  /** Where the record starts. */
  readonly line: number;
  readonly record: unknown;
}

/** The fields that each record must have. */
export function fieldsNamed({ key = [], value }: RecordOptions): string[] {
  return value === undefined ? [...key] : [...key, value];
}
