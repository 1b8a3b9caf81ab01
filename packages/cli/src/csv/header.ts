// Finds the delimiter and the header of a CSV file from its first rows, and names its columns.

import { atLine, invalid, isBadInput } from '../errors';
import { quoted, quotedList } from '../terminal/text';
import { splitLines } from '../transfer/chunks';
import { fieldsNamed, type RecordOptions, type Source } from '../transfer/source';
import { type CsvRow, isBlank, readRows } from './rows';

export interface Header extends CsvRow {
  readonly delimiter: string;
  /** Whether it has every column that the options name. */
  readonly fits: boolean;
  /** How many of the first rows have as many cells as it has. */
  readonly agreeingRows: number;
  readonly titleRows: number;
}

const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLE_ROWS = 100;
/** A first line that tells Excel the delimiter. */
const SEP_LINE = /^"?sep=(.)"?[,;\t ]*$/i;
const CASE_STYLES: readonly ((name: string) => string)[] = [
  (name: string): string => name.toLowerCase(),
  (name: string): string => name.toUpperCase(),
  (name: string): string => name.slice(0, 1).toUpperCase() + name.slice(1).toLowerCase(),
];

/** With `--columns`, it is the first row of data. Absent if the file has no rows. */
export async function findHeader(
  source: Source,
  options: RecordOptions,
): Promise<Header | undefined> {
  const lines = splitLines(source.head);
  const declared = SEP_LINE.exec(lines[0].replace(/[\r\n]+$/, ''))?.[1];
  if (declared !== undefined) lines[0] = ' \n';
  const given = options.delimiter ?? (options.format === 'tsv' ? '\t' : declared);
  const expected = source.extension === 'tsv' && options.format === undefined ? '\t' : ',';
  const delimiters = given === undefined ? new Set([expected, ...DELIMITERS]) : [given];

  const headers: Header[] = [];
  const failures: unknown[] = [];
  for (const delimiter of delimiters) {
    const rows: CsvRow[] = [];
    try {
      for await (const row of readRows(lines, source.name, { ...options, delimiter })) {
        if (rows.push(row) === SAMPLE_ROWS) break;
      }
    } catch (error) {
      // The delimiter may be the wrong one, or the head may end inside a row.
      if (!isBadInput(error)) throw error;
      if (rows.length === 0) failures.push(error);
    }
    if (rows.length > 0) headers.push(headerAmong(rows, delimiter, options));
  }
  const [best, second] = headers.sort(byLikelihood);
  if (failures.length > 0 && !best?.fits && !best?.agreeingRows) throw failures[0];
  const isTied = second?.fits && second.agreeingRows > 0 && byLikelihood(best, second) === 0;
  if (isTied && !(best.delimiter === '\t' && expected === '\t')) {
    const both = `${quoted(best.delimiter)} or by ${quoted(second.delimiter)}`;
    throw invalid(
      `the cells of ${source.name} may be separated by ${both}; choose with --delimiter`,
    );
  }
  return best;
}

function byLikelihood(a: Header, b: Header): number {
  return Number(b.fits) - Number(a.fits) || b.agreeingRows - a.agreeingRows;
}

/** The first row that has the columns named, or else the first that is too full to be a title. */
function headerAmong(rows: readonly CsvRow[], delimiter: string, options: RecordOptions): Header {
  const filled = ({ cells }: CsvRow): number => cells.filter((cell) => !isBlank(cell)).length;
  const mostFilled = Math.max(...rows.map(filled));
  const isFull = (row: CsvRow): boolean => filled(row) * 2 > mostFilled;
  const wanted = fieldsNamed(options);
  const fits = ({ cells }: CsvRow): boolean =>
    wanted.every((name): boolean => indexOfColumn(options.columns ?? cells, name) >= 0);

  const header = options.columns
    ? rows[0]
    : (rows.find((row) => fits(row) && isFull(row)) ??
      rows.find(fits) ??
      rows.find(isFull) ??
      rows[0]);
  const width = (options.columns ?? header.cells).length;
  const titleRows = rows.indexOf(header);
  const agreeing = rows.slice(titleRows).filter(({ cells }) => width > 1 && cells.length === width);
  return { ...header, delimiter, fits: fits(header), agreeingRows: agreeing.length, titleRows };
}

/** The fields of each record. A column that an option names is spelt as the option spells it. */
export function columnNames(header: Header, source: Source, options: RecordOptions): string[] {
  const refusal = (problem: string): unknown => atLine(source.name, header.line, invalid(problem));
  const cells = options.columns ?? header.cells.map((cell: string): string => cell.trim());
  const written = cells.slice(0, cells.findLastIndex((cell: string): boolean => cell !== '') + 1);
  const spellings = new Map<number, string>();
  for (const name of [...fieldsNamed(options), ...(options.types?.keys() ?? [])]) {
    const index = indexOfColumn(written, name);
    if (index < 0) {
      throw refusal(
        `there is no column ${quoted(name)}; the header has ${quotedList(written)}. If that is ` +
          'not the header, see --columns, --delimiter and --format',
      );
    }
    if ((spellings.get(index) ?? name) !== name) {
      throw refusal(`the options spell the column ${quoted(written[index])} in two ways`);
    }
    spellings.set(index, name);
  }

  const restyle = restyling(written, spellings);
  const names = written.map((name, index) => spellings.get(index) ?? restyle(name));
  if (names.some((name, index): boolean => name !== written[index])) {
    source.notes.push(`its columns were named ${quotedList(names)}, after the options' spelling`);
  }
  const seen = new Set<string>();
  return names.map((given: string, index: number): string => {
    const name = given || `column${index + 1}`;
    if (seen.has(name)) {
      throw refusal(
        `two columns are named ${quoted(name)}; name them all with --columns, and add --omit-lines ${header.line}`,
      );
    }
    seen.add(name);
    return name;
  });
}

/** If a header is all in one letter case and the options are in another, every name follows them. */
function restyling(
  written: readonly string[],
  spellings: ReadonlyMap<number, string>,
): (name: string) => string {
  const named = [...spellings];
  const isUniform = CASE_STYLES.some((style) => written.every((name) => style(name) === name));
  const differs = named.some(([index, name]): boolean => written[index] !== name);
  const style = CASE_STYLES.find((to) =>
    named.every(([index, name]) => to(written[index]) === name),
  );
  return isUniform && differs && style ? style : (name: string): string => name;
}

/** An exact match, or else one in another letter case or form of accents. */
function indexOfColumn(cells: readonly string[], name: string): number {
  const fold = (text: string): string => text.trim().normalize().toLowerCase();
  const exact = cells.indexOf(name);
  return exact >= 0 ? exact : cells.map(fold).indexOf(fold(name));
}
