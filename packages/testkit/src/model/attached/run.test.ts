import { variantsOf } from '../../depth';
import { testSeed } from '../../seed';
import { Tally } from '../tally';
import { MAPS, runAttached } from './run';

const RARE = [
  ...['CONSTRAINT', 'MISMATCH', 'build', 'undone savepoint'],
  ...['crash', 'restore', 'sweep', 'swept log'],
];

it.each(variantsOf(MAPS))('a %s with %j agrees with the model', async (kind, mapOptions) => {
  const map = [kind, mapOptions];
  const tally = new Tally();
  const events = [];
  for (let round = 0; round < 3; round++) {
    const options = { map, isEncrypted: round > 0, calmsDown: round === 2, sideCrashOdds: 0.02 };
    events.push(...(await runAttached({ ...options, seed: testSeed * 1000 + round }, tally)));
  }
  expect(RARE.filter((event) => !events.includes(event))).toEqual([]);
  expect(tally.crashesWithAllFour).toBeGreaterThan(0);
});
