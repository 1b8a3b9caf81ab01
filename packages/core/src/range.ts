import { optionalBoolean, optionalCount, requireKnownOptions } from './arguments';
import { ByteWriter, spanOf } from './bytes/byte-writer';
import { afterPrefix } from './bytes/bytes';
import type { Coder } from './codecs';
import { invalid } from './errors';
import { type Bound, type KeyRange, WHOLE_RANGE } from './btree/tree';

/** A part of a sorted collection. A key must satisfy all the bounds given. */
export interface Range<K> {
  gt?: K;
  gte?: K;
  lt?: K;
  lte?: K;
  /** The start of a string, of bytes or of an array. */
  prefix?: K | (K extends readonly unknown[] ? readonly unknown[] : never);
  /** From the highest key down. The bounds keep their meaning. */
  reverse?: boolean;
  /** Entries to skip, in the order of iteration. It costs O(log n), however many they are. */
  offset?: number;
  limit?: number;
}

export const RANGE_NAMES = ['gt', 'gte', 'lt', 'lte', 'prefix', 'reverse', 'offset', 'limit'];

/** A caller's range in terms of what `coder` writes. `append` encodes one bound. */
export function encodeRange<K>(
  range: Range<K> | undefined,
  coder: Coder<K>,
  append: (key: K, out: ByteWriter) => ByteWriter,
): KeyRange {
  if (range === undefined) return WHOLE_RANGE;
  requireKnownOptions(range, RANGE_NAMES, 'the parts of a range');
  const lower: Bound[] = [];
  const upper: Bound[] = [];
  const add = (bounds: Bound[], key: K | undefined, inclusive: boolean): void => {
    if (key !== undefined) bounds.push({ key: append(key, new ByteWriter()), inclusive });
  };
  add(lower, range.gt, false);
  add(lower, range.gte, true);
  add(upper, range.lt, false);
  add(upper, range.lte, true);
  if (range.prefix !== undefined) {
    const prefix = new ByteWriter();
    coder.writePrefix(range.prefix, prefix);
    const end = afterPrefix(prefix.copy());
    lower.push({ key: prefix, inclusive: true });
    if (end !== undefined) upper.push({ key: spanOf(end), inclusive: false });
  }
  return {
    lower,
    upper,
    reverse: optionalBoolean(range.reverse, 'reverse') ?? false,
    offset: Math.min(optionalCount(range.offset, 'offset') ?? 0, Number.MAX_SAFE_INTEGER),
    limit: optionalCount(range.limit, 'limit') ?? Infinity,
  };
}

/** In a range, `undefined` would mean no bound at all. */
export function requireKey<K>(key: K): K {
  if (key === undefined) throw invalid('undefined is not a key; check where it came from');
  return key;
}

/** A bound that is undefined by mistake must not widen a deletion to everything. */
export function requireDefinedBounds<K>(range: Range<K>): Range<K> {
  const missing = Object.entries(range ?? { range }).find(
    ([name, value]: [string, unknown]): boolean => value === undefined && name !== 'reverse',
  );
  if (missing === undefined) return range;
  throw invalid(`deleteRange() was given an undefined ${missing[0]}; use clear() to delete all`);
}
