import type { StoredCollection } from '@treering/store';
import { isHashed } from '../collections/kinds';

type Collections = ReadonlyMap<string, StoredCollection>;
/** Collections with the same clue are taken for one. An empty clue matches nothing. */
type Clue = (name: string, collection: StoredCollection) => string;

/** The surest first: renamed but unchanged, changed under its name, and then renamed and changed. */
const CLUES: readonly Clue[] = [
  (_: string, { header }: StoredCollection): string => String(header.root?.address.offset ?? ''),
  (name: string): string => name,
  (_: string, { spec }: StoredCollection): string => `${spec.kind} ${spec.hashSeed}`,
];

/**
 * For each newer collection, the name of the older one that it most likely grew from. A wrong guess
 * costs only space, as no more is shared than the two are found to have in common.
 */
export function matchAncestors(older: Collections, newer: Collections): Map<string, string> {
  const oldNames = new Map<string, string>();
  const unmatched = new Map(older);
  for (const clue of CLUES) {
    const candidates = new Map<string, string[]>();
    for (const [name, collection] of unmatched) {
      const key = layoutOf(collection) + clue(name, collection);
      const names = candidates.get(key) ?? [];
      candidates.set(key, names);
      names.push(name);
    }
    for (const [name, collection] of newer) {
      if (oldNames.has(name) || clue(name, collection) === '') continue;
      const oldName = candidates.get(layoutOf(collection) + clue(name, collection))?.pop();
      if (oldName === undefined) continue;
      oldNames.set(name, oldName);
      unmatched.delete(oldName);
    }
  }
  return oldNames;
}

/** Nodes can pass from one collection to another only if both lay them out by the same rules. */
function layoutOf({ spec }: StoredCollection): string {
  return `${isHashed(spec)} ${spec.capacity} ${spec.customKeyOrder || spec.customValueOrder}:`;
}
