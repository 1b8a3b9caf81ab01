// Where moves happen: on a snapshot, in a transaction, or on the database itself.

import type { Collections, Database, Snapshot, Transaction } from '@treering/db';
import type { Random } from '../random';
import type { Domain } from './domains';
import { expectRefusal, expectSame, isBytes } from './expect';
import type { Row, Source, Spec, Subject } from './kind';
import { KINDS } from './kinds';
import { type Data, withEntry } from './state';

export const NAMES = ['a', 'b', 'c', 'é'.repeat(127)];
/** Even the smallest pages keep a value of this size inline. */
const SMALL_EDIT_BYTES = 190;
/** Ends a move before the call that would make it too large. */
const NOT_SMALL = new Error('not small');

/** A real scope beside what the model says it holds. */
export interface View {
  readonly source: Source;
  readonly data: Data;
}

export interface Workspace extends View {
  readonly source: Collections;
  readonly isTransaction: boolean;
  /** Whether to make only edits that a log can hold. */
  readonly editsSmall: boolean;
  /** Runs `call`, which must leave the scope with `data`. */
  change<T>(data: Data, call: () => T): T;
}

/** Handles that outlive their scopes, as a program's do, and are brought in with `.in()`. */
const keptHandles = new WeakMap<Database, WeakMap<Spec, Joinable>>();

interface Joinable {
  readonly name: string;
  in(scope: Transaction | Snapshot): unknown;
}

export function keepHandle(db: Database, name: string, spec: Spec): void {
  const handles = keptHandles.get(db) ?? new WeakMap<Spec, Joinable>();
  keptHandles.set(db, handles.set(spec, spec.kind.open(db, name, spec.options) as Joinable));
}

function handleOf(db: Database, source: Source, name: string, spec: Spec, random: Random): unknown {
  const kept = keptHandles.get(db)?.get(spec);
  if (random.chance(0.5) || kept?.name !== name) return spec.kind.open(source, name, spec.options);
  return source === db ? kept : kept.in(source as Transaction | Snapshot);
}

export function isLoggable({ keys, values }: Spec): boolean {
  return [keys, values].every(({ codec }: Domain): boolean => codec?.compare === undefined);
}

/** One of the scope's collections, if it has any that `accepts` takes. */
export function pickSubject(
  db: Database,
  scope: View | Workspace,
  random: Random,
  accepts: (spec: Spec) => boolean = (): boolean => true,
): (Subject<unknown> & { dataWith(rows: readonly Row[]): Data }) | undefined {
  const workspace = 'change' in scope ? scope : undefined;
  const isSmall = workspace?.editsSmall === true;
  const candidates = [...scope.data].filter(
    ([, { spec }]) => accepts(spec) && (!isSmall || isLoggable(spec)),
  );
  if (candidates.length === 0) return undefined;
  const [name, { spec }] = random.pick(candidates);
  let roomBytes = SMALL_EDIT_BYTES;
  return {
    handle: handleOf(db, scope.source, name, spec, random),
    spec,
    random,
    isTransaction: workspace?.isTransaction ?? false,
    get rows(): readonly Row[] {
      return scope.data.get(name)?.rows ?? [];
    },
    dataWith(rows: readonly Row[]): Data {
      const isUnchanged = rows === this.rows || rows.length + this.rows.length === 0;
      return isUnchanged ? scope.data : withEntry(scope.data, name, { spec, rows });
    },
    change<T>(rows: readonly Row[], call: () => T): T {
      if (workspace === undefined) throw new Error('the model tried to edit a snapshot');
      if (isSmall) {
        roomBytes -= editBytes(spec, this.rows, rows);
        // Keys that come and go in an empty collection would make a full checkpoint too.
        if (roomBytes < 0 || (rows.length === 0 && random.chance(0.9))) throw NOT_SMALL;
      }
      return workspace.change(this.dataWith(rows), call);
    },
    disturb(): void {
      if (workspace !== undefined) editWithinRoom(this);
    },
  };
}

/** Roughly what it takes to say how one list of rows became another. */
function editBytes({ kind }: Spec, from: readonly Row[], to: readonly Row[]): number {
  const [before, after] = [new Set(from), new Set(to)];
  const items = [
    ...to.filter((row: Row): boolean => !before.has(row)).flat(),
    ...from
      .filter((row: Row): boolean => !after.has(row))
      .map((row: Row) => (kind.name === 'table' ? row : row[0])),
  ];
  const sizeOf = (item: unknown): number => (isBytes(item) ? item : JSON.stringify(item)).length;
  return items.reduce((sum: number, item: unknown): number => sum + sizeOf(item) + 4, 0);
}

function editWithinRoom(subject: Subject<unknown>): void {
  try {
    subject.spec.kind.edit(subject);
  } catch (error) {
    if (error !== NOT_SMALL) throw error;
  }
}

export function readSome(db: Database, view: View, random: Random): void {
  const subject = pickSubject(db, view, random);
  subject?.spec.kind.read(subject);
}

export function editSome(db: Database, workspace: Workspace, random: Random): void {
  const subject = pickSubject(db, workspace, random);
  if (workspace.editsSmall) return subject && editWithinRoom(subject);
  if (subject === undefined || random.chance(0.12)) return editCatalog(workspace, random);
  const { kind } = subject.spec;
  if (random.chance(subject.rows.length < 100 ? 0.4 : 0.08)) kind.fill(subject);
  else kind.edit(subject);
}

export function createCollection(workspace: Workspace, name: string, spec: Spec): void {
  const create = (): unknown => spec.kind.open(workspace.source, name, spec.options);
  workspace.change(withEntry(workspace.data, name, { spec, rows: [] }), create);
}

function editCatalog(workspace: Workspace, random: Random): void {
  const { source, data } = workspace;
  const [name, other] = random.shuffled(NAMES);
  const contents = data.get(name);
  if (contents === undefined && random.chance(0.1)) {
    expectSame(source.drop(name), false, 'drop of a missing collection');
    expectRefusal('NOT_FOUND', (): void => source.rename(name, other));
  } else if (contents === undefined) {
    createCollection(workspace, name, random.pick(KINDS).drawSpec(random));
  } else if (random.chance(0.35)) {
    const dropped = withEntry(data, name, undefined);
    expectSame(
      workspace.change(dropped, (): boolean => source.drop(name)),
      true,
      'drop',
    );
  } else if (data.has(other)) {
    expectRefusal('INVALID', (): void => source.rename(name, other));
  } else {
    const renamed = withEntry(withEntry(data, name, undefined), other, contents);
    workspace.change(renamed, (): void => source.rename(name, other));
  }
}
