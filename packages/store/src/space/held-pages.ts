import type { Header } from '../records/header';
import type { NodeStore } from '../records/node-store';
import { Sequences } from '../sharing/census';
import { CopiedPages, type Waiting } from './copied-pages';
import { readCommitRecord } from './free-list';

/** The replaced pages that one commit can still see. */
export interface HeldPages {
  readonly data: number;
  /** Of the free list and the store's own trees, which only a deep pin holds. */
  readonly bookkeeping: number;
}

/** The pages that wait as of `header`: in all, and those that were live in each of `sequences`. */
export function countHeldPages(
  nodes: NodeStore,
  header: Header,
  sequences: Iterable<number>,
): { held: Map<number, HeldPages>; total: HeldPages } {
  const sorted = [...new Set(sequences)].sort((a: number, b: number): number => a - b);
  const commits = new Sequences(sorted);
  // An extent counts for a run of the sorted commits, so only the ends of that run are noted.
  const steps = Array.from({ length: sorted.length + 1 }, () => ({ data: 0, bookkeeping: 0 }));
  const total = { data: 0, bookkeeping: 0 };
  for (const { birth, death, count, isBookkeeping } of waitingPages(nodes, header)) {
    const part = isBookkeeping ? 'bookkeeping' : 'data';
    total[part] += count;
    steps[commits.countBelow(birth)][part] += count;
    steps[commits.countBelow(death)][part] -= count;
  }
  const held = new Map<number, HeldPages>();
  let [data, bookkeeping] = [0, 0];
  for (const [index, sequence] of sorted.entries()) {
    data += steps[index].data;
    bookkeeping += steps[index].bookkeeping;
    held.set(sequence, { data, bookkeeping });
  }
  return { held, total };
}

function* waitingPages(nodes: NodeStore, header: Header): Generator<Waiting, void> {
  yield* new CopiedPages(nodes.tree(header.copiedPages)).filed();
  if (header.freeListLast === undefined) return;
  for (const pages of readCommitRecord(nodes.records, header.freeListLast).replaced) {
    yield { ...pages, death: header.sequence };
  }
}
