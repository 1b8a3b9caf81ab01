import { afterPrefix, ByteWriter, spanOf } from '../bytes/bytes';
import { optionalBoolean, optionalCount, requireKnownOptions } from '../codecs/arguments';
import type { Coder } from '../codecs/codec';
import { invalid } from '../errors';
import { type Bound, type KeyRange, WHOLE_RANGE } from './tree';

/** The arrays that a tuple starts with. Any other key stands for itself, so a generic one widens. */
type Starts<K> = K extends readonly [infer First, ...infer Rest]
  ? readonly [] | readonly [First, ...Starts<Rest>]
  : K;

/** A place among keys: a key, or the first elements of an array key, which sort before it. */
export type KeyBound<K> = K | Starts<K>;

/** A part of a sorted collection. A key must satisfy all the bounds given, which are of type `B`. */
export interface Range<K, B = K> {
  gt?: B | undefined;
  gte?: B | undefined;
  lt?: B | undefined;
  lte?: B | undefined;
  /** The start of a string, of bytes or of an array. */
  prefix?: K | (K extends readonly unknown[] ? readonly unknown[] : never) | undefined;
  /** From the highest key down. The bounds keep their meaning. */
  reverse?: boolean | undefined;
  /** Entries to skip, in the order of iteration. It costs O(log n), however many they are. */
  offset?: number | undefined;
  limit?: number | undefined;
}

export const RANGE_NAMES = ['gt', 'gte', 'lt', 'lte', 'prefix', 'reverse', 'offset', 'limit'];

/** A caller's range in terms of what `coder` writes. `append` encodes one bound. */
export function encodeRange<K>(
  range: Range<K, KeyBound<K>> | undefined,
  coder: Coder<K>,
  append: (key: K, out: ByteWriter) => ByteWriter,
): KeyRange {
  if (range === undefined) return WHOLE_RANGE;
  const { gt, gte, lt, lte, prefix, reverse, offset, limit } = requireKnownOptions(
    range,
    RANGE_NAMES,
    'the parts of a range',
  );
  const lower: Bound[] = [];
  const upper: Bound[] = [];
  const add = (bounds: Bound[], key: KeyBound<K> | undefined, inclusive: boolean): void => {
    if (key !== undefined) bounds.push({ key: append(key as K, new ByteWriter()), inclusive });
  };
  add(lower, gt, false);
  add(lower, gte, true);
  add(upper, lt, false);
  add(upper, lte, true);
  if (prefix !== undefined) {
    const start = new ByteWriter();
    coder.writePrefix(prefix, start);
    const end = afterPrefix(start.copy());
    lower.push({ key: start, inclusive: true });
    if (end !== undefined) upper.push({ key: spanOf(end), inclusive: false });
  }
  return {
    lower,
    upper,
    reverse: optionalBoolean(reverse, 'reverse') ?? false,
    offset: Math.min(optionalCount(offset, 'offset') ?? 0, Number.MAX_SAFE_INTEGER),
    limit: optionalCount(limit, 'limit') ?? Infinity,
  };
}

/** In a range, `undefined` would mean no bound at all. */
export function requireKey<K>(key: K): K {
  if (key === undefined) throw invalid('undefined is not a key; check where it came from');
  return key;
}

/** A bound that is undefined by mistake must not widen a deletion to everything. */
export function requireDefinedBounds<K, B>(range: Range<K, B>): Range<K, B> {
  const parts = Object.entries(range ?? { range });
  const missing = parts.find(
    ([name, value]: [string, unknown]): boolean => value === undefined && name !== 'reverse',
  );
  // The bounds that were checked are the ones used, whatever a getter would say next.
  if (missing === undefined)
    return Object.getPrototypeOf(range) === Object.prototype ? Object.fromEntries(parts) : range;
  throw invalid(`deleteRange() was given an undefined ${missing[0]}; use clear() to delete all`);
}
