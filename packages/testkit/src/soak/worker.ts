// A process that runs the rounds which the soak sends it.

import { inspect } from 'node:util';
import { type Counts, runRound } from './rounds';

export type Request = { readonly seed: number; readonly round: number };
export type Reply = { readonly counts: Counts } | { readonly failure: string };

process.on('message', async ({ seed, round }: Request): Promise<void> => {
  const reply = await runRound(seed, round).then(
    (counts: Counts): Reply => ({ counts }),
    (error: unknown): Reply => ({ failure: inspect(error, { depth: 5 }) }),
  );
  process.send?.(reply);
});
