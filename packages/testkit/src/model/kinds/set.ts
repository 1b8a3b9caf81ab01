// The moves that a sorted and a hashed set share.

import type { HashSet, TreeSet } from '@treering/db';
import { expectSame } from '../expect';
import { type Move, oneOf, repeated, type Subject } from '../kind';
import { drawRow, drawRows, keyOf, locate, withoutRows, withRows } from '../rows';
import { clearRarely } from './map';

type AnySet = TreeSet<unknown> | HashSet<unknown>;

export function readMember(subject: Subject<AnySet>): void {
  const { handle, rows, spec } = subject;
  const row = drawRow(subject);
  expectSame(handle.has(row[0]), locate(spec, rows, row)[1] !== undefined, 'has', row[0]);
  expectSame(handle.size, rows.length, 'size');
}

function add(subject: Subject<AnySet>): void {
  const { handle, rows, spec } = subject;
  const row = drawRow(subject);
  subject.change(withRows(spec, rows, [row]), (): unknown => handle.add(row[0]));
}

function remove(subject: Subject<AnySet>): void {
  const { handle, rows, spec } = subject;
  const row = drawRow(subject);
  const [, present] = locate(spec, rows, row);
  const result = subject.change(withoutRows(rows, [present]), (): boolean => handle.delete(row[0]));
  expectSame(result, present !== undefined, 'delete', row[0]);
}

function load(subject: Subject<AnySet>): void {
  const { handle, rows, spec } = subject;
  const added = drawRows(subject);
  subject.change(withRows(spec, rows, added), (): number => handle.load(added.map(keyOf)));
}

export const editSet: Move<AnySet> = oneOf(add, add, remove, oneOf(clearRarely, repeated(remove)));
export const fillSet: Move<AnySet> = oneOf(repeated(add), load);
