import { testSeed } from '../seed';
import { runModel } from './run';
import { Tally } from './tally';

const CRASHES = 2000;

it(`is at exactly one promised commit after each of ${CRASHES} crashes`, async () => {
  const tally = new Tally();
  const isEnough = () =>
    tally.crashes >= CRASHES && Object.values(tally).every((count) => count > 0);
  for (let batch = 0; batch < 40 && !isEnough(); batch++) {
    await runModel({ seed: testSeed + batch * 1000, runs: 5, faults: true, tally });
  }
  expect(tally.crashes).toBeGreaterThanOrEqual(CRASHES);
  // Every kind of mishap has happened.
  expect(Object.entries(tally).filter(([, count]) => count === 0)).toEqual([]);
}, 600_000);
