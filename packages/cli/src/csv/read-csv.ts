// The rows of a CSV or TSV file become records. What could be read in two ways is refused.

import { atLine, invalid } from '../errors';
import { counted, quoted, quotedList } from '../terminal/text';
import { countLineBreaks, peek, splitLines, type Texts } from '../transfer/chunks';
import {
  fieldsNamed,
  HEAD_CHARS,
  type LineRange,
  type Parsed,
  type RecordOptions,
  type Source,
} from '../transfer/source';
import type { TextType } from '../typed';
import { readCell } from './cells';
import { columnNames, findHeader, type Header } from './header';
import { type CsvRow, isBlank, MAX_ROW_CHARS, readRows, rowTooLong } from './rows';

const TOTAL =
  /^((grand |sub)?totale?s?|sum(me|ma)?|gesamt(summe|ergebnis)?|totaal|合計|合计|итого):?$/i;

/** `needsKey` refuses rows without one, which would replace each other. */
export async function* readCsv(
  original: Source,
  options: RecordOptions,
  needsKey: boolean,
): AsyncGenerator<Parsed> {
  const source = await prepared(original, options.omitLines ?? []);
  const header = await findHeader(source, options);
  if (header === undefined) return;
  requireTable(header, source, options);
  const recordOf = recordMaker(header, source, options, needsKey);
  if (header.titleRows > 0) {
    const title = counted(header.titleRows, 'row');
    source.notes.push(
      `its header is on line ${header.line}, so the ${title} above it did not count`,
    );
  }

  const texts = afterLines(source.texts, header.line - 1);
  const dialect = { ...options, delimiter: header.delimiter };
  let last: CsvRow | undefined;
  for await (const row of readRows(texts, source.name, dialect, header.line)) {
    if (options.columns === undefined && isHeader(row, header)) continue;
    last = row;
    let record: unknown;
    try {
      record = recordOf(row);
    } catch (error) {
      throw atLine(source.name, row.line, error);
    }
    yield { line: row.line, record };
  }
  if (last !== undefined && options.omitLines === undefined && isTotal(last)) {
    const advice = `leave it out with --omit-lines ${last.line}, or keep it with --omit-lines 0`;
    throw atLine(source.name, last.line, invalid(`this looks like a row of totals; ${advice}`));
  }
}

/** Without its byte-order mark and the omitted lines, and with a head that holds a whole row. */
async function prepared(source: Source, omitted: readonly LineRange[]): Promise<Source> {
  let texts = blanked(source.texts, omitted);
  for (let length = HEAD_CHARS; ; length = Math.min(length * 4, MAX_ROW_CHARS + 1)) {
    const [chunks, whole] = await peek(texts, length);
    const head = chunks.join('');
    texts = whole;
    if (head.length < length || /[\r\n]/.test(head.trim())) return { ...source, head, texts };
    if (length > MAX_ROW_CHARS) throw rowTooLong(source.name, 1);
  }
}

/** An omitted line stays as a blank one, so that the others keep their numbers. */
async function* blanked(texts: Texts, omitted: readonly LineRange[]): Texts {
  const lastOmitted = Math.max(0, ...omitted.map(([, last]: LineRange): number => last));
  let line = 1;
  const blank = (part: string): string => {
    const isBreak = part[0] === '\r' || part[0] === '\n';
    if (isBreak) line++;
    return !isBreak && omitted.some(([from, to]) => from <= line && line <= to) ? ' ' : part;
  };
  let isStart = true;
  for await (let text of texts) {
    if (isStart) text = text.replace(/^\ufeff+/, '');
    isStart &&= text === '';
    yield line > lastOmitted ? text : text.replace(/\r\n?|\n|[^\r\n]+/g, blank);
  }
}

async function* afterLines(texts: Texts, count: number): Texts {
  for await (const text of texts) {
    yield count > 0 ? splitLines(text).slice(count).join('') : text;
    if (count > 0) count -= countLineBreaks(text);
  }
}

/** Any text is a table of one column. A failed step of a pipeline must not pass for one. */
function requireTable(header: Header, { name, extension }: Source, options: RecordOptions): void {
  const isDeclared = /^[ct]sv$/.test(options.format ?? extension) || options.columns !== undefined;
  if (isDeclared || header.agreeingRows > 1 || fieldsNamed(options).length > 0) return;
  throw invalid(`${name} looks like neither JSON nor CSV; say what it is with --format`);
}

function recordMaker(
  header: Header,
  source: Source,
  options: RecordOptions,
  needsKey: boolean,
): (row: CsvRow) => object {
  const names = columnNames(header, source, options);
  const types = names.map((name: string): TextType => options.types?.get(name) ?? 'string');
  const keyIndexes = (options.key ?? []).map((name: string): number => names.indexOf(name));
  const notation = { decimal: options.decimal, delimiter: header.delimiter };
  // In a copy of this, even a field named __proto__ can be assigned.
  const template = Object.fromEntries<unknown>(names.map((name: string) => [name, '']));

  return ({ line, cells }: CsvRow): object => {
    const refusal = (problem: string, advice: string): Error =>
      invalid(`${problem}; ${advice}, or leave the row out with --omit-lines ${line}`);
    const isLong = cells.length > names.length && !cells.slice(names.length).every(isBlank);
    if (isLong || (cells.length < names.length && !options.padRows)) {
      throw refusal(
        `the row has ${counted(cells.length, 'cell')} for ${counted(names.length, 'column')}`,
        isLong
          ? `quote each cell that holds ${quoted(header.delimiter)}, choose another --delimiter`
          : 'take the missing cells as empty with --pad-rows',
      );
    }
    if (needsKey && keyIndexes.every((index: number): boolean => !cells[index])) {
      throw refusal(`the key ${quotedList(options.key ?? [])} is empty`, 'fill it in');
    }
    const record = { ...template };
    for (let index = 0; index < names.length; index++) {
      record[names[index]] = readCell(cells[index] ?? '', names[index], types[index], notation);
    }
    return record;
  };
}

/** Joined files repeat it. */
function isHeader({ line, cells }: CsvRow, header: Header): boolean {
  if (line === header.line) return true;
  const isSame = (cell: string, index: number): boolean =>
    cell.trim() === header.cells[index].trim();
  return cells.length > 1 && cells.length === header.cells.length && cells.every(isSame);
}

/** A word for a sum, and then only figures. */
function isTotal({ cells }: CsvRow): boolean {
  const [label, ...figures] = cells.filter((cell: string): boolean => !isBlank(cell));
  const isFigure = (cell: string): boolean => /\d/.test(cell) && !/\p{L}{4}/u.test(cell);
  return TOTAL.test(label) && figures.length > 0 && figures.every(isFigure);
}
