// Sorted arrays, and the ranges over them, in the plainest way that is quick enough.

import type { Range } from '@treering/db';
import type { Random } from '../random';
import { type Domain, type KeyDomain, KEYS, VALUES } from './domains';
import type { Kind, Row, Spec, Subject } from './kind';

/** The spec of a collection with one row for each key. Sets have no values to draw. */
export function keyedSpec(
  kind: Kind,
  random: Random,
  { keyChoices = KEYS, isSet = false, ownOptions = {} }: KeyedChoices = {},
): Spec {
  const keys = random.pick(keyChoices);
  const values: Domain = isSet ? { codec: undefined, draw: (): true => true } : random.pick(VALUES);
  const valueOptions = isSet ? {} : { value: values.codec, compress: random.chance(0.3) };
  return {
    kind,
    keys,
    values,
    options: { key: keys.codec, ...valueOptions, ...ownOptions },
    compare: (a: Row, b: Row): number => keys.compare(a[0], b[0]),
  };
}

interface KeyedChoices {
  readonly keyChoices?: readonly KeyDomain[];
  readonly isSet?: boolean;
  readonly ownOptions?: object;
}

/** Where `row` is or would go, and the row that is there in its stead. */
export function locate(spec: Spec, rows: readonly Row[], row: Row): [number, Row | undefined] {
  let [low, high] = [0, rows.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (spec.compare(rows[middle], row) < 0) low = middle + 1;
    else high = middle;
  }
  return [low, low < rows.length && spec.compare(rows[low], row) === 0 ? rows[low] : undefined];
}

export function withRows(spec: Spec, rows: readonly Row[], added: readonly Row[]): readonly Row[] {
  if (added.length === 0) return rows;
  const result = [...rows];
  for (const row of added) {
    const [index, present] = locate(spec, result, row);
    result.splice(index, present ? 1 : 0, row);
  }
  return result;
}

/** The same array if nothing is removed, which tells the model that nothing has changed. */
export function withoutRows(
  rows: readonly Row[],
  removed: readonly (Row | undefined)[],
): readonly Row[] {
  const gone = new Set(removed);
  const result = rows.filter((row: Row): boolean => !gone.has(row));
  return result.length === rows.length ? rows : result;
}

/** As often present as not. */
export function drawKey({ rows, random, spec }: Subject<unknown>): unknown {
  return rows.length > 0 && random.chance(0.5) ? random.pick(rows)[0] : spec.keys.draw(random);
}

export function drawRow(subject: Subject<unknown>): Row {
  return [drawKey(subject), subject.spec.values.draw(subject.random)];
}

/** Sometimes in order, which packs nodes full. */
export function drawRows(subject: Subject<unknown>): Row[] {
  const { random, spec } = subject;
  const rows = Array.from({ length: random.below(150) }, (): Row => drawRow(subject));
  return random.chance(0.4) ? rows.sort(spec.compare) : rows;
}

export function drawRange(random: Random, domain: KeyDomain, draw: () => unknown): Range<unknown> {
  const range: Range<unknown> = {};
  const bounds = [draw(), draw()];
  // Mostly the right way round, or half of all ranges would be empty.
  if (random.chance(0.9)) bounds.sort(domain.compare);
  if (random.chance(0.6)) range[random.pick(['gt', 'gte'] as const)] = bounds[0];
  if (random.chance(0.6)) range[random.pick(['lt', 'lte'] as const)] = bounds[1];
  if (random.chance(0.1)) range[random.pick(['gt', 'gte', 'lt', 'lte'] as const)] = draw();
  const prefix = random.chance(0.25) ? domain.prefixOf?.(draw(), random) : undefined;
  if (prefix !== undefined) range.prefix = prefix;
  if (random.chance(0.5)) range.reverse = true;
  if (random.chance(0.25)) range.offset = random.below(random.pick([3, 60]));
  if (random.chance(0.25)) range.limit = random.below(random.pick([3, 60]));
  return range;
}

export function drawKeyRange(subject: Subject<unknown>): Range<unknown> {
  return drawRange(subject.random, subject.spec.keys, (): unknown => drawKey(subject));
}

/** The rows of a range in the order of iteration. The bounds apply to their keys, or their values. */
export function select(
  rows: readonly Row[],
  domain: KeyDomain,
  range: Range<unknown>,
  column: 0 | 1 = 0,
): Row[] {
  const { gt, gte, lt, lte, prefix, reverse, offset = 0, limit = Infinity } = range;
  const within = rows.filter(
    ({ [column]: key }: Row): boolean =>
      (gt === undefined || domain.compare(key, gt) > 0) &&
      (gte === undefined || domain.compare(key, gte) >= 0) &&
      (lt === undefined || domain.compare(key, lt) < 0) &&
      (lte === undefined || domain.compare(key, lte) <= 0) &&
      (prefix === undefined || domain.hasPrefix?.(key, prefix) === true),
  );
  return (reverse ? within.reverse() : within).slice(offset, offset + limit);
}

export function keyOf(row: Row): unknown {
  return row[0];
}

export function valueOf(row: Row): unknown {
  return row[1];
}
