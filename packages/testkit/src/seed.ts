const DEFAULT_SEED = 1;

function readSeed(text: string | undefined): number {
  if (text === undefined || text === '') return DEFAULT_SEED;
  if (!/^-?\d{1,15}$/.test(text)) throw new Error(`TREERING_SEED must be an integer, not ${text}`);
  return Number(text);
}

/** The seed of every randomised test. Set `TREERING_SEED` to explore, or to replay a failure. */
export const testSeed: number = readSeed(process.env.TREERING_SEED);
