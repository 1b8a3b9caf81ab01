// Where moves happen: on a snapshot, in a transaction, or on the database itself.

import type { Collections, Database, Snapshot, Transaction } from '@treering/db';
import type { Random } from '../random';
import { expectRefusal, expectSame } from './expect';
import type { Row, Source, Spec, Subject } from './kind';
import { KINDS } from './kinds';
import { type Data, withEntry } from './state';

const NAMES = ['a', 'b', 'c', 'é'.repeat(127)];

/** A real scope beside what the model says it holds. */
export interface View {
  readonly source: Source;
  readonly data: Data;
}

export interface Workspace extends View {
  readonly source: Collections;
  readonly isTransaction: boolean;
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

/** One of the scope's collections, if it has any that `accepts` takes. */
export function pickSubject(
  db: Database,
  scope: View | Workspace,
  random: Random,
  accepts: (spec: Spec) => boolean = (): boolean => true,
): (Subject<unknown> & { dataWith(rows: readonly Row[]): Data }) | undefined {
  const candidates = [...scope.data].filter(([, { spec }]) => accepts(spec));
  if (candidates.length === 0) return undefined;
  const [name, { spec }] = random.pick(candidates);
  const workspace = 'change' in scope ? scope : undefined;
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
      return workspace.change(this.dataWith(rows), call);
    },
    disturb(): void {
      if (workspace !== undefined) spec.kind.edit(this);
    },
  };
}

export function readSome(db: Database, view: View, random: Random): void {
  const subject = pickSubject(db, view, random);
  subject?.spec.kind.read(subject);
}

export function editSome(db: Database, workspace: Workspace, random: Random): void {
  const subject = pickSubject(db, workspace, random);
  if (subject === undefined || random.chance(0.12)) return editCatalog(workspace, random);
  const { kind } = subject.spec;
  if (random.chance(subject.rows.length < 100 ? 0.4 : 0.08)) kind.fill(subject);
  else kind.edit(subject);
}

function editCatalog(workspace: Workspace, random: Random): void {
  const { source, data } = workspace;
  const [name, other] = random.shuffled(NAMES);
  const contents = data.get(name);
  if (contents === undefined && random.chance(0.1)) {
    expectSame(source.drop(name), false, 'drop of a missing collection');
    expectRefusal('NOT_FOUND', (): void => source.rename(name, other));
  } else if (contents === undefined) {
    const spec = random.pick(KINDS).drawSpec(random);
    const create = (): unknown => spec.kind.open(source, name, spec.options);
    workspace.change(withEntry(data, name, { spec, rows: [] }), create);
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
