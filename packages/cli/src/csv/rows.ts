// Text becomes rows of cells here, through csv-parse.

import { atLine, hasCode, invalid, tooLarge } from '../errors';
import { formatBytes } from '../terminal/text';
import { countLineBreaks } from '../transfer/chunks';
import type { CsvOptions } from '../transfer/source';

export interface CsvRow {
  /** Where it starts. */
  readonly line: number;
  readonly cells: readonly string[];
}

export interface Dialect extends Pick<CsvOptions, 'keepSpaces' | 'keepQuotes'> {
  readonly delimiter: string;
}

interface RawRow {
  readonly record: string[];
  readonly raw: string;
}

export const MAX_ROW_CHARS = 8 * 1024 * 1024;
const QUOTE_ADVICE = 'If quotes are ordinary characters in this file, add --keep-quotes';
const STRAY_QUOTE = `a cell starts with a quote, but does not end with one. ${QUOTE_ADVICE}`;
/** With the Ctrl-Z with which old tools end a file. */
const BLANK = /^[\s\cZ]*$/;

/** The rows that are not empty. Those before a bad one come first. */
export async function* readRows(
  texts: AsyncIterable<string> | Iterable<string>,
  name: string,
  { delimiter, keepSpaces, keepQuotes }: Dialect,
  line: number = 1,
): AsyncGenerator<CsvRow, void> {
  const { Parser } = await import('csv-parse');
  const parsed: RawRow[] = [];
  const parser = new Parser({
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    quote: keepQuotes ? false : '"',
    trim: !keepSpaces,
    // As in a spreadsheet, a quote inside a bare cell is a character: 5" screen.
    relax_quotes: true,
    relax_column_count: true,
    raw: true,
    on_record: (row: unknown): null => (parsed.push(row as RawRow), null),
  });
  // Each write's callback gets the error too.
  parser.on('error', (): void => {});
  // The parser's own limit does not count delimiters, so a row of nothing else would pass it.
  let unfinishedChars = 0;

  function* takeRows(failure: unknown): Generator<CsvRow> {
    for (const { record: cells, raw } of parsed.splice(0)) {
      if (!keepQuotes && cells.some((cell): boolean => isHalfQuoted(cell, raw))) {
        throw atLine(name, line, invalid(STRAY_QUOTE));
      }
      if (!cells.every(isBlank)) yield { line, cells };
      line += countLineBreaks(raw);
    }
    if (failure) throw atLine(name, line, isAboutQuotes(failure) ? invalid(STRAY_QUOTE) : failure);
  }

  for await (const text of texts) {
    const failure = await new Promise((resolve): void => void parser.write(text, resolve));
    unfinishedChars = parsed.length > 0 ? 0 : unfinishedChars + text.length;
    for (const row of takeRows(failure)) yield row;
    if (unfinishedChars > MAX_ROW_CHARS) throw rowTooLong(name, line);
  }
  yield* takeRows(await new Promise((resolve): void => void parser.end(resolve)));
}

export function rowTooLong(name: string, line: number): unknown {
  const problem = `the row is longer than ${formatBytes(MAX_ROW_CHARS)}, or a quote in it is never closed`;
  return atLine(name, line, tooLarge(problem));
}

export function isBlank(cell: string): boolean {
  return BLANK.test(cell);
}

/** The parser lets such a cell pass, though its quote may have swallowed the rows up to the next one. */
function isHalfQuoted(cell: string, raw: string): boolean {
  return cell.startsWith('"') && !raw.includes(`"${cell.replaceAll('"', '""')}"`);
}

function isAboutQuotes(error: unknown): boolean {
  const codes = ['CSV_QUOTE_NOT_CLOSED', 'CSV_NON_TRIMABLE_CHAR_AFTER_CLOSING_QUOTE'];
  return codes.some((code: string): boolean => hasCode(error, code));
}
