// Runs every interleaving of some synchronous programs, without threads.
//
// A program does everything that others can see through `step`. To advance it, it is run again
// from the start: steps already taken return what they returned then, one new step really happens,
// and the one after that stops the program.

export type Step<World> = <T>(action: (world: World) => T) => T;
export type Program<World> = (step: Step<World>) => void;

const SUSPENDED = Symbol('suspended');

/** Returns the results of its steps, or nothing if the program had none left. */
function advance<World>(program: Program<World>, taken: unknown[], world: World) {
  const results = [...taken];
  let next = 0;
  try {
    program(<T>(action: (world: World) => T) => {
      if (next > taken.length) throw SUSPENDED;
      if (next === taken.length) results.push(action(world));
      return results[next++] as T;
    });
  } catch (error) {
    if (error !== SUSPENDED) throw error;
  }
  return results.length > taken.length ? results : undefined;
}

/**
 * Counts the interleavings, and throws what a program throws in any of them. A step must replace
 * the world's fields, not edit them, and orders that lead to one state are followed up only once.
 */
export function explore<World extends object>(start: World, programs: Program<World>[]): number {
  const counts = new Map<string, number>();
  const visit = (world: World, logs: unknown[][]): number => {
    const state = JSON.stringify([world, logs]);
    const known = counts.get(state);
    if (known !== undefined) return known;
    let count = 0;
    for (const [index, program] of programs.entries()) {
      const next = { ...world };
      const log = advance(program, logs[index], next);
      if (log)
        count += visit(
          next,
          logs.map((other, at) => (at === index ? log : other)),
        );
    }
    counts.set(state, count || 1);
    return count || 1;
  };
  return visit(
    start,
    programs.map(() => []),
  );
}
