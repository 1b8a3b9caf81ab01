import type { Tree } from '@treering/core';
import type { Budget, Catalog } from '@treering/store';

/**
 * How far a pass has got: which tree, and which entry in it. Writers may shift the entries between
 * two steps, so that some are seen twice or missed. That costs a little space and nothing else.
 */
export interface Place {
  readonly index: number;
  readonly position: number;
}

/** The collections that one pass of a compaction goes through, as they were when it began. */
export class Pass {
  readonly names: readonly string[];
  /** The entries before each collection, and last of all their total. */
  readonly #starts: number[] = [0];

  constructor(catalog: Catalog) {
    this.names = catalog.names();
    let total = 0;
    for (const name of this.names) this.#starts.push((total += catalog.find(name)?.tree.size ?? 0));
  }

  /** The entries done, and their total. */
  progressAt({ index, position }: Place): [number, number] {
    const total = this.#starts[this.names.length];
    if (index >= this.names.length) return [total, total];
    return [Math.min(this.#starts[index] + position, this.#starts[index + 1]), total];
  }
}

/** Works through trees until the budget is spent. `work` says where it stopped, unless at the end. */
export function advance(
  place: Place,
  treeCount: number,
  budget: Budget,
  work: (place: Place) => number | undefined,
): Place {
  while (place.index < treeCount && !budget.isSpent) {
    const position = work(place);
    if (position !== undefined) return { index: place.index, position };
    place = { index: place.index + 1, position: 0 };
    budget.readPages--;
  }
  return place;
}

/** The position, unless it is the tree's end. */
export function rest(tree: Tree, position: number): number | undefined {
  return position < tree.size ? position : undefined;
}
