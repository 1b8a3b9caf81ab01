/** `.ci/run` sets this. Without it, the slowest tests try fewer cases. */
const isThorough: boolean = process.env.TREERING_THOROUGH === '1';

export function casesOf(thorough: number): number {
  return isThorough ? thorough : Math.ceil(thorough / 3);
}

/** Of the variants of one slow test, only the last is always run. */
export function variantsOf<T>(thorough: readonly T[]): readonly T[] {
  return isThorough ? thorough : thorough.slice(-1);
}
