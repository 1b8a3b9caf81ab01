// The flags that settle how a CSV file is read.

import { type Command, InvalidArgumentError, Option } from 'commander';
import type { LineRange } from '../transfer/source';
import { TEXT_TYPES, type TextType } from '../typed';
import { parseCount } from './options';

export function withCsvOptions(command: Command): Command {
  return command
    .optionsGroup('For CSV and TSV:')
    .option(
      '--types <column=type,…>',
      `columns that are not strings: ${TEXT_TYPES.slice(1).join(', ')}`,
      parseTypes,
    )
    .addOption(
      new Option(
        '--decimal <mark>',
        'the decimal mark of numbers, which may then be grouped',
      ).choices(['point', 'comma']),
    )
    .option('--delimiter <character>', 'what separates the cells, such as ; or tab', parseDelimiter)
    .option('--columns <name,…>', 'the columns of a file that has no header', parseList)
    .option('--omit-lines <lines>', 'lines to leave out, such as 1-3,57', parseLineRanges)
    .option('--pad-rows', 'take the missing cells of a short row as empty')
    .option('--keep-spaces', 'keep the space around a cell that is not quoted')
    .option('--keep-quotes', 'take quotes as ordinary characters');
}

function parseList(text: string): string[] {
  return text.split(',').map((item: string): string => item.trim());
}

/** A name may hold a comma, so an item ends only after its type. */
function parseTypes(text: string, earlier?: ReadonlyMap<string, TextType>): Map<string, TextType> {
  const types = new Map(earlier);
  for (const item of text.split(/(?<=[=:]\s*\w+\s*),/)) {
    const [, name, type] = /^\s*(.+?)\s*[=:]\s*(\w+)\s*$/s.exec(item) ?? [];
    const known = TEXT_TYPES.find((one: TextType): boolean => one === type);
    if (known === undefined) {
      throw new InvalidArgumentError(
        `Write it as age=number,born=date. The types are ${TEXT_TYPES.join(', ')}.`,
      );
    }
    types.set(name, known);
  }
  return types;
}

function parseDelimiter(text: string): string {
  if (text === 'tab' || text === '\\t') return '\t';
  if (/^[^"\r\n]$/u.test(text)) return text;
  throw new InvalidArgumentError('It must be tab, or one character other than a quote.');
}

function parseLineRanges(text: string, earlier: readonly LineRange[] = []): LineRange[] {
  const ranges = parseList(text).map((item: string): LineRange => {
    const [first, last = first, ...more] = item.split('-').map(parseCount);
    if (more.length === 0 && first <= last) return [first, last];
    throw new InvalidArgumentError('A range is written as 1-3.');
  });
  return [...earlier, ...ranges];
}
