// The moves of every sorted collection.

import type { Cursor, Range, ReadonlySorted, Scan } from '@treering/db';
import { expectSame } from '../expect';
import { type Move, oneOf, type Row, type Subject } from '../kind';
import { drawKey, drawKeyRange, keyOf, select, withoutRows } from '../rows';

export interface Sorted extends ReadonlySorted<unknown, unknown> {
  deleteRange(range: Range<unknown>): number;
}

/** How a kind shows its rows. */
export interface Presentation<H> {
  entryOf(row: Row): unknown;
  scan(handle: H, range: Range<unknown>): Scan<unknown>;
  /** Cursor calls beyond `next` and `prev`, which skip the rest of the current key. */
  readonly skipsKeys?: boolean;
}

interface SkippingCursor extends Cursor<unknown, unknown> {
  nextKey(): unknown;
  prevKey(): unknown;
}

/** Negative for the rows behind a cursor, positive for those ahead, and 0 for the one it is on. */
type Place = (row: Row) => number;

const BEFORE_FIRST: Place = (): number => 1;
const AFTER_LAST: Place = (): number => -1;

export function sortedReads<H extends Sorted>(shown: Presentation<H>): Move<H> {
  const entry = (row: Row | undefined): unknown => row && shown.entryOf(row);

  function readRange(subject: Subject<H>): void {
    const { handle, rows, spec } = subject;
    const range = drawKeyRange(subject);
    const expected = select(rows, spec.keys, range);
    expectSame([...shown.scan(handle, range)], expected.map(entry), 'entries', range);
    expectSame(handle.count(range), expected.length, 'count', range);
    expectSame([...handle.keys(range)], expected.map(keyOf), 'keys', range);
  }

  function readPositions({ handle, rows, random }: Subject<H>): void {
    const index = random.between(-rows.length - 2, rows.length + 1);
    expectSame(handle.at(index), entry(rows.at(index)), 'at', index);
    expectSame([handle.first(), handle.last()], [entry(rows[0]), entry(rows.at(-1))], 'the ends');
  }

  function readNeighbours(subject: Subject<H>): void {
    const { handle, rows, spec } = subject;
    const key = drawKey(subject);
    const below = select(rows, spec.keys, { lt: key });
    const upTo = select(rows, spec.keys, { lte: key });
    expectSame(handle.rank(key), below.length, 'rank', key);
    expectSame(handle.lower(key), entry(below.at(-1)), 'lower', key);
    expectSame(handle.floor(key), entry(upTo.at(-1)), 'floor', key);
    expectSame(handle.ceiling(key), entry(rows[below.length]), 'ceiling', key);
    expectSame(handle.higher(key), entry(rows[upTo.length]), 'higher', key);
  }

  /** In a transaction it goes on from its last key; elsewhere it stays on its revision. */
  function editWhileIterating(subject: Subject<H>): void {
    const { handle, rows: pinned, spec, random } = subject;
    const range = drawKeyRange(subject);
    const direction = range.reverse ? -1 : 1;
    let ahead = select(pinned, spec.keys, range);
    using scan = shown.scan(handle, range);
    for (let taken = 1; taken <= 12; taken++) {
      const row = ahead.shift();
      expectSame(scan.next().value, entry(row), 'step', taken, 'of', range);
      if (row === undefined) return;
      if (random.chance(0.5)) subject.disturb();
      if (!subject.isTransaction) continue;
      const past = subject.rows.filter((other: Row) => spec.compare(other, row) * direction > 0);
      const limit = (range.limit ?? Infinity) - taken;
      ahead = select(past, spec.keys, { ...range, offset: 0, limit });
    }
  }

  function moveCursor(subject: Subject<H>): void {
    const { handle, rows: pinned, spec, random } = subject;
    using cursor = handle.cursor() as SkippingCursor;
    let place = BEFORE_FIRST;
    let current: Row | undefined;
    for (let moves = random.below(25); moves > 0; moves--) {
      if (random.chance(0.1)) subject.disturb();
      if (random.chance(0.25)) {
        [place, current] = [jump(subject, cursor), undefined];
        continue;
      }
      const rows = subject.isTransaction ? subject.rows : pinned;
      const isForward = random.chance(0.5);
      const skipped = shown.skipsKeys && random.chance(0.4) ? current : undefined;
      const call = `${isForward ? 'next' : 'prev'}${skipped ? 'Key' : ''}` as const;
      const side: Place = skipped
        ? (row: Row): number => spec.keys.compare(row[0], skipped[0])
        : place;
      const found = isForward
        ? rows.find((row: Row): boolean => side(row) > 0)
        : rows.filter((row: Row): boolean => side(row) < 0).at(-1);
      expectSame(cursor[call](), entry(found), call, 'from', current);
      current = found;
      if (found !== undefined) place = (row: Row): number => spec.compare(row, found);
      else place = isForward ? AFTER_LAST : BEFORE_FIRST;
    }
  }

  return oneOf(readRange, readRange, readPositions, readNeighbours, editWhileIterating, moveCursor);
}

function jump(subject: Subject<unknown>, cursor: Cursor<unknown, unknown>): Place {
  const { random, spec } = subject;
  if (random.chance(0.3)) {
    const isToStart = random.chance(0.5);
    cursor[isToStart ? 'beforeFirst' : 'afterLast']();
    return isToStart ? BEFORE_FIRST : AFTER_LAST;
  }
  const key = drawKey(subject);
  cursor.seek(key);
  return (row: Row): number => (spec.keys.compare(row[0], key) < 0 ? -1 : 1);
}

export function deleteRange(subject: Subject<Sorted>): void {
  const { handle, rows, spec } = subject;
  const range = drawKeyRange(subject);
  const removed = select(rows, spec.keys, range);
  const count = subject.change(withoutRows(rows, removed), (): number => handle.deleteRange(range));
  expectSame(count, removed.length, 'deleteRange', range);
}
