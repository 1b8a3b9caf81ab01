import type { Range, Scan, Table } from '@treering/db';
import type { Random } from '../../random';
import { type KeyDomain, KEYS } from '../domains';
import { expectSame } from '../expect';
import {
  type Kind,
  oneOf,
  repeated,
  type Row,
  type Source,
  type Spec,
  type Subject,
} from '../kind';
import {
  drawKey,
  drawKeyRange,
  drawRange,
  drawRow,
  drawRows,
  keyOf,
  locate,
  select,
  valueOf,
  withoutRows,
  withRows,
} from '../rows';
import { clearRarely } from './map';
import { deleteRange, sortedReads } from './sorted';

type Handle = Table<unknown, unknown>;

function drawSpec(random: Random): Spec {
  const [keys, values] = [random.pick(KEYS), random.pick(KEYS)];
  return {
    kind: TABLE,
    keys,
    values,
    options: { key: keys.codec, value: values.codec },
    compare: (a: Row, b: Row): number => keys.compare(a[0], b[0]) || values.compare(a[1], b[1]),
  };
}

function drawPair(subject: Subject<Handle>): Row {
  const { rows, random } = subject;
  return rows.length > 0 && random.chance(0.4) ? random.pick(rows) : drawRow(subject);
}

function pairsOf({ rows, spec }: Subject<Handle>, key: unknown): Row[] {
  return select(rows, spec.keys, { gte: key, lte: key });
}

/** Values for one key: some that it has, and some that it may not have. */
function drawPairsOf(subject: Subject<Handle>, key: unknown): Row[] {
  const { random, spec } = subject;
  const fresh = Array.from({ length: random.below(60) }, (): Row => [
    key,
    spec.values.draw(random),
  ]);
  return [...fresh, ...pairsOf(subject, key).filter((): boolean => random.chance(0.5))];
}

function readOneKey(subject: Subject<Handle>): void {
  const { handle, random, spec } = subject;
  const domain = spec.values as KeyDomain;
  const [key, value] = drawPair(subject);
  const pairs = pairsOf(subject, key);
  const values = (range: Range<unknown>): unknown[] => select(pairs, domain, range, 1).map(valueOf);
  const range = drawRange(random, domain, (): unknown =>
    pairs.length > 0 && random.chance(0.5) ? random.pick(pairs)[1] : domain.draw(random),
  );
  expectSame([...handle.valuesOf(key, range)], values(range), 'valuesOf', key, range);
  expectSame(handle.countOf(key, range), values(range).length, 'countOf', key, range);
  expectSame([handle.get(key), handle.has(key)], [pairs[0]?.[1], pairs.length > 0], 'get', key);
  expectSame(handle.floorOf(key, value), values({ lte: value }).at(-1), 'floorOf', key, value);
  expectSame(handle.ceilingOf(key, value), values({ gte: value })[0], 'ceilingOf', key, value);
}

function readAroundPair(subject: Subject<Handle>): void {
  const { handle, rows, spec, random } = subject;
  const pair = drawPair(subject);
  const [below, present] = locate(spec, rows, pair);
  const upTo = below + (present ? 1 : 0);
  expectSame([handle.has(...pair), handle.rank(...pair)], [upTo > below, below], 'rank', pair);
  expectSame(
    [handle.lower(...pair), handle.floor(...pair), handle.ceiling(...pair), handle.higher(...pair)],
    [rows[below - 1], rows[upTo - 1], rows[below], rows[upTo]],
    'the neighbours of',
    pair,
  );

  const range = drawKeyRange(subject);
  const start = random.pick(['from', 'after'] as const);
  const skipsPair = start === 'after';
  const rest = range.reverse
    ? rows.slice(0, skipsPair ? below : upTo)
    : rows.slice(skipsPair ? upTo : below);
  const page = { ...range, [start]: pair };
  expectSame([...handle.entries(page)], select(rest, spec.keys, range), 'entries', page);
}

function readDistinctKeys(subject: Subject<Handle>): void {
  const { handle, rows, spec } = subject;
  const range = drawKeyRange(subject);
  const firsts = rows.filter(
    ([key]: Row, at: number): boolean => at === 0 || spec.keys.compare(rows[at - 1][0], key) !== 0,
  );
  const expected = select(firsts, spec.keys, range).map(keyOf);
  expectSame([...handle.distinctKeys(range)], expected, 'distinctKeys', range);
}

/** Makes `call`, and requires it to say how many pairs came or went, or whether any did. */
function edit(subject: Subject<Handle>, rows: readonly Row[], call: () => number | boolean): void {
  const count = Math.abs(rows.length - subject.rows.length);
  const result = subject.change(rows, call);
  expectSame(result, typeof result === 'number' ? count : count > 0, String(call));
}

function add(subject: Subject<Handle>): void {
  const { handle, rows, spec } = subject;
  const pair = drawPair(subject);
  edit(subject, withRows(spec, rows, [pair]), (): boolean => handle.add(...pair));
}

function addAll(subject: Subject<Handle>): void {
  const { handle, rows, spec } = subject;
  const key = drawKey(subject);
  const pairs = drawPairsOf(subject, key);
  edit(subject, withRows(spec, rows, pairs), (): number => handle.addAll(key, pairs.map(valueOf)));
}

function deletePair(subject: Subject<Handle>): void {
  const { handle, rows, spec } = subject;
  const pair = drawPair(subject);
  edit(subject, withoutRows(rows, [locate(spec, rows, pair)[1]]), () => handle.delete(...pair));
}

function deleteKey(subject: Subject<Handle>): void {
  const { handle, rows, random } = subject;
  const [key, call] = [drawKey(subject), random.pick(['delete', 'deleteAll'] as const)];
  edit(subject, withoutRows(rows, pairsOf(subject, key)), () => handle[call](key));
}

function deleteValues(subject: Subject<Handle>): void {
  const { handle, rows, spec } = subject;
  const key = drawKey(subject);
  const pairs = drawPairsOf(subject, key);
  const present = pairs.map((pair: Row): Row | undefined => locate(spec, rows, pair)[1]);
  edit(subject, withoutRows(rows, present), () => handle.deleteAll(key, pairs.map(valueOf)));
}

function load(subject: Subject<Handle>): void {
  const { handle, rows, spec } = subject;
  const added = drawRows(subject);
  subject.change(withRows(spec, rows, added), (): number => handle.load(added));
}

const readSorted = sortedReads<Handle>({
  entryOf: (row: Row): Row => row,
  scan: (handle: Handle, range: Range<unknown>): Scan<unknown> => handle.entries(range),
  skipsKeys: true,
});

export const TABLE: Kind<Handle> = {
  name: 'table',
  drawSpec,
  open: (source: Source, name: string, options: object): Handle =>
    source.table<unknown, unknown>(name, options) as Handle,
  rowsOf: (handle: Handle): Row[] => [...handle],
  read: oneOf<Handle>(readOneKey, readAroundPair, readDistinctKeys, readSorted, readSorted),
  edit: oneOf<Handle>(
    add,
    add,
    deletePair,
    deleteKey,
    deleteValues,
    oneOf<Handle>(deleteRange, clearRarely),
  ),
  fill: oneOf(repeated(add), addAll, addAll, load),
};
