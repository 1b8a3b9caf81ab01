import { type Database, fileFactsOf, type Progress, standInCodec } from '@treering/db';
import type { Collection, Row } from '../collections/collection';
import { hasCode } from '../errors';
import { bytesOf } from '../json/binary';
import { jsonFields } from '../json/write';
import { EXPORT_VERSION, settingsOf } from './format';

/** Even if every character is escaped, such a line stays below what import reads. */
const MAX_LINE_CHARS = 16 * 1024 * 1024;
const PART_BYTES = 3 * 1024 * 1024;
const ENTRIES_BETWEEN_REPORTS = 256;

export function* exportLines(
  db: Database,
  revision: number,
  collections: readonly Collection[],
  onProgress: (progress: Progress) => void,
): Generator<string> {
  const { pageBytes, keepRevisions } = fileFactsOf(db);
  yield jsonFields({
    treering: 'export',
    version: EXPORT_VERSION,
    revision,
    pageBytes,
    keepRevisions,
  });
  const total = totalSize(collections);
  let done = 0;
  for (const collection of collections) {
    const { name, size, spec, hasCustomOrder } = collection;
    yield jsonFields({ collection: name, size, ...settingsOf(spec) });
    let position = 0;
    for (const { key, value } of collection.rows({})) {
      const row = { key: spec.kind === 'deque' ? undefined : key, value };
      yield* entryLines(row, hasCustomOrder ? position++ : undefined, spec.valueCodec);
      if (++done % ENTRIES_BETWEEN_REPORTS === 0) onProgress({ phase: 'exporting', done, total });
    }
  }
  yield jsonFields({ end: true, collections: collections.length });
}

export function totalSize(collections: readonly Collection[]): number {
  return collections.reduce((sum: number, { size }: Collection): number => sum + size, 0);
}

function* entryLines(
  { key, value }: Row,
  position: number | undefined,
  codecId: string,
): Generator<string> {
  const line = unlessTooLong((): string => jsonFields({ key, value, position }));
  if (line !== undefined) return yield line;
  const bytes = bytesOf(standInCodec(codecId).encode(value));
  yield jsonFields({ key, parts: Math.ceil(bytes.length / PART_BYTES), position });
  for (let at = 0; at < bytes.length; at += PART_BYTES) {
    yield `{"part":"${bytes.toString('base64', at, at + PART_BYTES)}"}`;
  }
}

function unlessTooLong(write: () => string): string | undefined {
  try {
    const line = write();
    return line.length <= MAX_LINE_CHARS ? line : undefined;
  } catch (error) {
    // It is longer than any string can be.
    if (error instanceof RangeError || hasCode(error, 'ERR_STRING_TOO_LONG')) return undefined;
    throw error;
  }
}
