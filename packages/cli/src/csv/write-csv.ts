// Entries become the rows of a spreadsheet, in which no cell is a formula.

import type { Row } from '../collections/collection';
import { tooLarge } from '../errors';
import { toPlainJson } from '../json/plain';
import { classOf } from '../json/write';
import { formatCount } from '../terminal/text';

export const TABLE_FORMATS = ['csv', 'tsv'] as const;
export type TableFormat = (typeof TABLE_FORMATS)[number];

export interface TableOptions {
  readonly format?: TableFormat;
  readonly bom?: boolean;
}

/** As many as a spreadsheet has. */
const MAX_COLUMNS = 16_384;
/** Spreadsheets pass over what is invisible, and some take the full-width signs too. */
const MAY_BE_FORMULA = /^[\t\r\n]|^[\s\p{Cc}\p{Cf}]*[=+\-@＝＋－＠]/u;
const NEGATIVE_NUMBER = /^-\d+(\.\d+)?(e[+-]?\d+)?$/i;
/** Every usual delimiter, so that a reader that guesses cannot guess wrong. */
const NEEDS_QUOTES = /[",;|\t\r\n]|^\s|\s$/;

/**
 * A column for the key, one for each field that any object has, and one for the values that are
 * not objects. `rows` is called twice, as the header must name them all.
 */
export function* csvLines(
  rows: () => Iterable<Row>,
  { format, bom }: TableOptions,
): Generator<string> {
  const fields = new Set<string>();
  let [hasKeys, hasOtherValues] = [false, false];
  for (const { key, value } of rows()) {
    hasKeys ||= key !== undefined;
    if (isRecord(value)) for (const name of Object.keys(value)) fields.add(name);
    else hasOtherValues ||= value !== undefined;
    if (fields.size <= MAX_COLUMNS - 2) continue;
    throw tooLarge(`the values need more than ${formatCount(MAX_COLUMNS)} columns; use JSON`);
  }

  const unused = (name: string): string => (fields.has(name) ? unused(`_${name}`) : name);
  const line = (key: unknown, value: unknown, others: readonly unknown[]): string => {
    const cells = [...(hasKeys ? [key] : []), ...(hasOtherValues ? [value] : []), ...others];
    return `${cells.map(cellOf).join(format === 'tsv' ? '\t' : ',') || '""'}\n`;
  };
  const names = [...fields];
  if (!hasKeys && !hasOtherValues && names.length === 0) return;
  yield (bom ? '\ufeff' : '') + line(unused('key'), unused('value'), names);
  for (const { key, value } of rows()) {
    const record = isRecord(value) ? value : {};
    const cells = names.map((name) => (Object.hasOwn(record, name) ? record[name] : undefined));
    yield line(key, isRecord(value) ? undefined : value, cells);
  }
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return classOf(value) === 'Object';
}

function cellOf(value: unknown): string {
  let text = textOf(value);
  if (MAY_BE_FORMULA.test(text) && !NEGATIVE_NUMBER.test(text)) text = `'${text}`;
  return NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function textOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return String(value ?? '');
  const json = toPlainJson(value);
  return json.startsWith('"') ? (JSON.parse(json) as string) : json;
}
