import { casesOf } from '../depth';
import { testSeed } from '../seed';
import { runModel } from './run';

it('agrees with a sorted array for each collection of each revision', async () => {
  const tally = await runModel({ seed: testSeed, runs: casesOf(20), faults: false });
  expect(tally.commits).toBeGreaterThan(casesOf(150));
  const { appends, checkpoints, slices, fullCheckpoints, droppedSegments } = tally;
  expect(Math.min(appends, checkpoints, slices, fullCheckpoints, droppedSegments)).toBeGreaterThan(
    0,
  );
}, 600_000);
