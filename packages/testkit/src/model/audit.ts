// Comparing a whole database with the model.

import { codecs, type CollectionInfo, type Database, type RevisionInfo } from '@treering/db';
import { type Collection, readFile } from '../format/reader/file';
import type { Secret } from '../format/reader/records';
import type { Domain } from './domains';
import { expectSame, isSame, show } from './expect';
import type { Row, Spec } from './kind';
import { managerBehind } from './log-events';
import type { View } from './scope';
import { type Contents, type Data, type Revision, revisionsOf, type State } from './state';

/** Collections in `compared` were read in another revision, and only their sizes are compared. */
export function auditView({ source, data }: View, compared: Set<Contents> = new Set()): void {
  const names = [...data.keys()].sort();
  expectSame(
    source.collections().map(({ name, kind, size }: CollectionInfo) => [name, kind, size]),
    names.map((name: string) => [
      name,
      data.get(name)?.spec.kind.name,
      data.get(name)?.rows.length,
    ]),
    'the list of collections',
  );
  for (const [name, contents] of data) {
    if (compared.has(contents)) continue;
    compared.add(contents);
    const { spec, rows } = contents;
    const handle = spec.kind.open(source, name, spec.options);
    expectSame(spec.kind.rowsOf(handle, spec), rows, 'the', spec.kind.name, name);
  }
}

/** What tells one commit from its neighbours: its revision, its history and its tags. */
function outline(state: State): unknown {
  const tagsOf = (revision: number): string[] =>
    [...state.tags.keys()].filter((tag: string) => state.tags.get(tag)?.revision === revision);
  const history = revisionsOf(state).map(({ revision }: Revision) => [
    revision,
    ...tagsOf(revision).sort(),
  ]);
  return { revision: state.revision, keepRevisions: state.keepRevisions, history };
}

/** Which of `allowed` the database says that it is in. */
export function identify(db: Database, allowed: readonly State[]): State {
  const found = {
    revision: db.revision,
    keepRevisions: managerBehind(db).latest().keepRevisions,
    history: db
      .revisions()
      .map(({ revision, tags }: RevisionInfo) => [revision, ...[...tags].sort()]),
  };
  const state = allowed.filter((each: State): boolean => isSame(outline(each), found)).at(-1);
  if (state !== undefined) return state;
  throw new Error(`the database is at ${show(found)}, not one of ${show(allowed.map(outline))}`);
}

/** Requires the database to equal one of `allowed` in every collection and every revision. */
export function audit(db: Database, allowed: readonly State[]): State {
  const state = identify(db, allowed);
  const compared = new Set<Contents>();
  auditView({ source: db, data: state.data }, compared);
  for (const { revision, data } of revisionsOf(state).slice(0, -1)) {
    using source = db.snapshot(revision);
    auditView({ source, data }, compared);
  }
  requireSound(db);
  return state;
}

/** `check()` also proves that each page has exactly one owner, so that none has leaked. */
export function requireSound(db: Database): void {
  const { ok, problems } = db.check();
  if (!ok) throw new Error(`check() found ${JSON.stringify(problems.slice(0, 5), undefined, 2)}`);
}

/** Requires the independent reader, which knows only the format pages, to find `state` in a file. */
export function auditFile(bytes: Uint8Array, secret: Secret, state: State): void {
  const file = readFile(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length), secret);
  expectSame(file.revision, state.revision, 'the revision in the file');
  const history = new Map<number | string, Revision>(state.tags);
  for (const kept of state.kept) history.set(kept.revision, kept);
  expectSame(
    [...file.history.keys()].sort(),
    [...history.keys()].sort(),
    'the history in the file',
  );
  auditCollections(file.collections, state.data, 'latest');
  for (const [name, { data }] of history) auditCollections(file.history.get(name)!, data, name);
}

function auditCollections(found: Collection[], data: Data, revision: number | string): void {
  expectSame(
    found.map(({ name, kind }: Collection) => [name, kind]).sort(),
    [...data].map(([name, { spec }]: [string, Contents]) => [name, spec.kind.name]).sort(),
    'the catalog in the file, at',
    revision,
  );
  for (const collection of found) {
    const { spec, rows } = data.get(collection.name)!;
    expectSame(rowsIn(collection, spec), rows, collection.name, 'in the file, at', revision);
  }
}

function rowsIn({ kind, items }: Collection, { keys, values, compare }: Spec): Row[] {
  // The reader leaves what an application's codec wrote as bytes.
  const decoded = ({ codec }: Domain, item: unknown): unknown =>
    codec === undefined || codec.id in codecs ? item : codec.decode(item as Uint8Array);
  const rows = items.map((item: unknown): Row => {
    if (kind === 'deque') return [0, decoded(values, item)];
    if (kind.endsWith('Set')) return [decoded(keys, item), true];
    return [decoded(keys, (item as Row)[0]), decoded(values, (item as Row)[1])];
  });
  return kind.startsWith('hash') ? rows.sort(compare) : rows;
}
