// How a cell becomes something other than a string.

import { invalid, isBadInput } from '../errors';
import { quoted } from '../terminal/text';
import type { CsvOptions } from '../transfer/source';
import { readAs, type TextType } from '../typed';

type Notation = Pick<CsvOptions, 'decimal' | 'delimiter'>;

const GROUPED = {
  point: /^[+-]?(\d+|[1-9]\d{0,2}([,'’\s]\d{3})+)(\.\d+)?([eE][+-]?\d+)?$/,
  comma: /^[+-]?(\d+|[1-9]\d{0,2}([.'’\s]\d{3})+)(,\d+)?([eE][+-]?\d+)?$/,
};
/** Where semicolons separate the cells, the point of 1.234 usually groups thousands. */
const POINT_OR_GROUP = /^[+-]?[1-9]\d{0,2}\.\d{3}$/;
const DECIMAL_ADVICE = 'say which mark is the decimal one with --decimal point or --decimal comma';

/** An empty cell of any type but string is `null`. */
export function readCell(
  cell: string,
  column: string,
  type: TextType,
  notation: Notation,
): unknown {
  if (type === 'string') return cell;
  const text = cell.trim();
  if (text === '') return null;
  try {
    if (type === 'boolean') return readAs(type, text.toLowerCase());
    return readAs(type, type === 'number' || type === 'bigint' ? ungrouped(text, notation) : text);
  } catch (error) {
    if (!isBadInput(error)) throw error;
    throw invalid(`the column ${quoted(column)} is read as ${type}, but ${error.message}`);
  }
}

function ungrouped(written: string, { decimal, delimiter }: Notation): string {
  const text = written.replace(/^−/, '-');
  if (decimal === undefined) {
    const isGrouped =
      /[,'’\s]|\..*\./.test(text) && (GROUPED.point.test(text) || GROUPED.comma.test(text));
    if (!isGrouped && !(delimiter === ';' && POINT_OR_GROUP.test(text))) return text;
    throw invalid(`${quoted(text)} depends on the language; ${DECIMAL_ADVICE}`);
  }
  if (GROUPED[decimal].test(text)) {
    return text.replace(decimal === 'point' ? /[,'’\s]/g : /[.'’\s]/g, '').replace(',', '.');
  }
  if (decimal === 'point' || !text.includes('.')) return text;
  throw invalid(`${quoted(text)} is not a number with a decimal comma`);
}
