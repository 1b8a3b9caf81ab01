// A user's own JSON. It is plain JSON: no property name has a special meaning here.

import { atLine, invalid } from '../errors';
import { parseJson } from '../json/parse';
import { splitLines } from './chunks';
import { isExportHeader } from './format';
import { fieldsNamed, type Parsed, type RecordOptions, type Source } from './source';
import { type JsonLayout, splitJson } from './split-json';

const BIG_INTEGER_ADVICE = 'choose with --big-integers bigint, string or round';

export async function* readJson(source: Source, options: RecordOptions): AsyncGenerator<Parsed> {
  const layout = layoutOf(source, options);
  let count = 0;
  let record: unknown;
  for await (const { line, text } of splitJson(source.texts, source.name, layout)) {
    try {
      record = parseJson(text, options.bigIntegers, BIG_INTEGER_ADVICE);
      if (count++ === 0 && isExportHeader(record)) {
        throw invalid(
          'this is an export, which names its own collections: treering import <db> <file>',
        );
      }
    } catch (error) {
      throw atLine(source.name, line, error);
    }
    yield { line, record };
  }
  if (count === 1 && Array.isArray(record) && layout === 'values') {
    source.notes.push(
      'its one array became one entry; for an entry of each item, add --format json',
    );
  }
}

/** Whether a file of unknown format is JSON. Only a bare number or string could also be a header. */
export function looksLikeJson({ head, extension }: Source, options: RecordOptions): boolean {
  const start = head.trimStart();
  if (/^\{\s*"|^\[\s*[[{"]/.test(start)) return true;
  if (extension === 'csv' || extension === 'tsv') return false;
  if (/^(nd)?json/.test(extension) || /^[[{]|^$/.test(start)) return true;
  const [first, second] = splitLines(start);
  // A string too long for the head has no end in it.
  const isValue = isJson(first) || (second === undefined && /^"[^"]*$/.test(first));
  return isValue && fieldsNamed(options).length === 0;
}

/** A file that starts with an array may be one list of records, or have an array on each line. */
function layoutOf({ head, extension }: Source, options: RecordOptions): JsonLayout {
  if (options.format === 'jsonl') return 'lines';
  const start = head.trimStart();
  if (!start.startsWith('[')) return 'values';
  const namesProperty = fieldsNamed(options).some((path): boolean => !/^\d+(\.|$)/.test(path));
  if (options.format === 'json' || namesProperty) return 'arrays';
  const [first, ...later] = splitLines(start.trimEnd());
  if (later.length > 0) return isJson(first) ? 'values' : 'arrays';
  return extension === 'json' ? 'arrays' : 'values';
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
