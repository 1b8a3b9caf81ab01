// What was found but has no certain place goes into collections of its own.

import { codecs, NO_BYTES } from '@treering/core';
import type { CollectionHeader, CollectionSpec } from '@treering/store';
import type { Stray } from './search';

/** Leaves room for the rest of a name of 255 bytes, at three bytes a character. */
const LONGEST_NAME_KEPT = 70;

const RAW: CollectionSpec = {
  kind: 'tree',
  keyCodec: codecs.bytes.id,
  valueCodec: codecs.bytes.id,
  customKeyOrder: false,
  customValueOrder: false,
  compress: false,
  hashSeed: 0,
  capacity: 0,
};

/** The first name that is not `taken`, which it is from then on. */
export function takeFoundName(taken: Set<string>, label: string | undefined): string {
  const suffix = label !== undefined && label.length <= LONGEST_NAME_KEPT ? `/${label}` : '';
  for (let number = 1; ; number++) {
    const name = `lost+found/${number}${suffix}`;
    if (taken.has(name)) continue;
    taken.add(name);
    return name;
  }
}

export function layoutFor({ owner, roots }: Stray): Pick<CollectionHeader, 'spec' | 'shapes'> {
  if (owner === undefined) return { spec: RAW, shapes: NO_BYTES };
  const { spec, shapes } = owner.header;
  if (roots.length === 1) return { spec, shapes };
  // Only the owner's comparator could put several subtrees in a custom order.
  return { spec: { ...spec, customKeyOrder: false, customValueOrder: false }, shapes };
}
