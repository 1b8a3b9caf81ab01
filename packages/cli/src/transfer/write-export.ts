import {
  type Database,
  declarationsOf,
  fileFactsOf,
  type Progress,
  type Snapshot,
  standInCodec,
} from '@treering/db';
import { type Collection, OrderUnknown, type Row } from '../collections/collection';
import { csvLines, type TableOptions } from '../csv/write-csv';
import { isStringTooLong } from '../errors';
import { bytesOf } from '../json/binary';
import { toPlainJson } from '../json/plain';
import { jsonFields } from '../json/write';
import { EXPORT_VERSION, settingsOf } from './format';

/** Even if every character is escaped, such a line stays below what import reads. */
const MAX_LINE_CHARS = 16 * 1024 * 1024;
const PART_BYTES = 3 * 1024 * 1024;
const ENTRIES_BETWEEN_REPORTS = 256;

type OnProgress = (progress: Progress) => void;

export function* exportLines(
  db: Database,
  snapshot: Snapshot,
  collections: readonly Collection[],
  onProgress: OnProgress,
): Generator<string> {
  const { pageBytes, keepRevisions } = fileFactsOf(db);
  const declared = collections.map(({ name }: Collection) => declarationsOf(snapshot, name));
  yield jsonFields({
    treering: 'export',
    version: declared.some((each: object) => Object.keys(each).length > 0) ? EXPORT_VERSION : 1,
    revision: snapshot.revision,
    pageBytes,
    keepRevisions,
  });
  const rowsOf = rowReader(collections, onProgress);
  for (const [at, collection] of collections.entries()) {
    const { name, size, spec, hasCustomOrder } = collection;
    yield jsonFields({ collection: name, size, ...settingsOf(spec), ...declared[at] });
    let position = 0;
    for (const row of rowsOf(collection)) {
      const expiresAt = declared[at].ttlMs === undefined ? undefined : deadlineOf(collection, row);
      yield* entryLines(
        { ...row, expiresAt },
        hasCustomOrder ? position++ : undefined,
        spec.valueCodec,
      );
    }
  }
  yield jsonFields({ end: true, collections: collections.length });
}

/** For other programs: only the entries, each with the name of its collection. */
export function* plainLines(
  collections: readonly Collection[],
  onProgress: OnProgress,
): Generator<string> {
  const rowsOf = rowReader(collections, onProgress);
  for (const collection of collections) {
    for (const row of rowsOf(collection)) {
      yield jsonFields({ collection: collection.name, ...row }, toPlainJson);
    }
  }
}

export function tableLines(
  collection: Collection,
  options: TableOptions,
  onProgress: OnProgress,
): Generator<string> {
  // A table is read twice.
  const rowsOf = rowReader([collection, collection], onProgress);
  return csvLines((): Iterable<Row> => rowsOf(collection), options);
}

/** Reads one collection at a time, and reports the progress through them all. */
function rowReader(
  collections: readonly Collection[],
  onProgress: OnProgress,
): (collection: Collection) => Generator<Row> {
  const total = totalSize(collections);
  let done = 0;
  return function* (collection: Collection): Generator<Row> {
    for (const { key, value } of collection.rows({})) {
      yield { key: collection.spec.kind === 'deque' ? undefined : key, value };
      if (++done % ENTRIES_BETWEEN_REPORTS === 0) onProgress({ phase: 'exporting', done, total });
    }
  };
}

export function totalSize(collections: readonly Collection[]): number {
  return collections.reduce((sum: number, { size }: Collection): number => sum + size, 0);
}

function deadlineOf({ map }: Collection, { key }: Row): Date | undefined {
  try {
    return map?.expiresAt(key);
  } catch (error) {
    // The key is spelt as it is stored, so a deadline would have been found without a search.
    if (error instanceof OrderUnknown) return undefined;
    throw error;
  }
}

function* entryLines(
  { key, value, expiresAt }: Row,
  position: number | undefined,
  codecId: string,
): Generator<string> {
  const line = unlessTooLong((): string => jsonFields({ key, value, expiresAt, position }));
  if (line !== undefined) return yield line;
  const bytes = bytesOf(standInCodec(codecId).encode(value));
  yield jsonFields({ key, parts: Math.ceil(bytes.length / PART_BYTES), expiresAt, position });
  for (let at = 0; at < bytes.length; at += PART_BYTES) {
    yield `{"part":"${bytes.toString('base64', at, at + PART_BYTES)}"}`;
  }
}

function unlessTooLong(write: () => string): string | undefined {
  try {
    const line = write();
    return line.length <= MAX_LINE_CHARS ? line : undefined;
  } catch (error) {
    if (isStringTooLong(error)) return undefined;
    throw error;
  }
}
