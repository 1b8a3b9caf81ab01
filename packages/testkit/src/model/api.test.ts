import { testSeed } from '../seed';
import { runModel } from './run';

it('agrees with a sorted array for each collection of each revision', async () => {
  const tally = await runModel({ seed: testSeed, runs: 30, faults: false });
  expect(tally.commits).toBeGreaterThan(300);
}, 600_000);
