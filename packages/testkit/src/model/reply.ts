import { inspect } from 'node:util';

/** How a round ended: with what it counted, or with the text of its failure. */
export type Reply = { readonly counts: object } | { readonly failure: string };

export function replyOf(round: Promise<object>): Promise<Reply> {
  return round.then(
    (counts: object): Reply => ({ counts }),
    (error: unknown): Reply => ({ failure: inspect(error, { depth: 5 }) }),
  );
}

export function addCounts(totals: Record<string, number>, counts: object): void {
  for (const [name, count] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + count;
}
