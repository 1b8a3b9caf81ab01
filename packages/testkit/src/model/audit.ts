// Comparing a whole database with the model.

import { type CollectionInfo, type Database, type RevisionInfo, scopeOf } from '@treering/db';
import { expectSame, isSame, show } from './expect';
import type { View } from './scope';
import { type Contents, type Revision, revisionsOf, type State } from './state';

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
    keepRevisions: scopeOf(db)?.manager.latest().keepRevisions,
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
