import { isDeepStrictEqual } from 'node:util';
import type { Change, CollectionInfo, Snapshot } from '@treering/db';
import type { Collection } from './collection';
import { findCollection } from './open';

export type Difference = Change<unknown, unknown> | 'created' | 'dropped';

/** Those of either revision, in order. */
export function collectionNames(from: Snapshot, to: Snapshot): string[] {
  const all = [...from.collections(), ...to.collections()].map(({ name }: CollectionInfo) => name);
  return [...new Set(all)].sort();
}

export function* differences(
  name: string,
  from: Snapshot,
  to: Snapshot,
): Generator<[Collection, Difference]> {
  const [before, after] = [findCollection(from, name), findCollection(to, name)];
  if (before && after && isSameEncoding(before, after)) {
    for (const change of after.changes(from, to)) yield [after, change];
    return;
  }
  if (before !== undefined) {
    for (const { key, value = true } of before.rows({})) {
      yield [before, { key, before: value, after: undefined }];
    }
    yield [before, 'dropped'];
  }
  if (after !== undefined) {
    yield [after, 'created'];
    for (const { key, value = true } of after.rows({})) {
      yield [after, { key, before: undefined, after: value }];
    }
  }
}

function isSameEncoding(a: Collection, b: Collection): boolean {
  return isDeepStrictEqual(
    { ...a.spec, hashSeed: 0, capacity: 0 },
    { ...b.spec, hashSeed: 0, capacity: 0 },
  );
}
