import type { NodeStore, Root, Span } from '@treering/store';
import { type Found, type Piece, readTree } from './readable';

/** The same tree as an earlier revision had it. */
export interface OlderTree {
  readonly revision: number;
  readonly root: Root | undefined;
}

/**
 * What earlier revisions have in a span, in order, each part from the newest that can still read
 * it. A revision that is readable there has the last word, also on which keys are absent.
 */
export function* refill(
  nodes: NodeStore,
  newestFirst: readonly OlderTree[],
  span: Span,
): Generator<[found: Found, revision: number]> {
  // A stack, since every one of thousands of kept revisions may share the damaged node.
  const readings: Iterator<Piece>[] = [];
  const descend = (gap: Span | undefined): void => {
    const older = newestFirst.at(readings.length);
    if (gap && older) readings.push(readTree(nodes, older.root, gap)[Symbol.iterator]());
  };
  descend(span);
  while (readings.length > 0) {
    const depth = readings.length - 1;
    const step = readings[depth].next();
    if (step.done) readings.pop();
    else if (step.value.type === 'gap') descend(step.value.span);
    else yield [step.value, newestFirst[depth].revision];
  }
}
