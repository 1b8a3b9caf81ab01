import {
  afterPrefix,
  type Bound,
  ByteWriter,
  type Coder,
  type KeyRange,
  spanOf,
  WHOLE_RANGE,
} from '@treering/core';
import type { Range } from '../api/collection';
import { optionalBoolean, optionalCount, requireKnownOptions } from '../arguments';

const RANGE_NAMES = ['gt', 'gte', 'lt', 'lte', 'prefix', 'reverse', 'offset', 'limit'];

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
