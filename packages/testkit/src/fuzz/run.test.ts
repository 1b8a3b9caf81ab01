import { casesOf } from '../depth';
import { testSeed } from '../seed';
import { DAMAGES } from './damage';
import { runFuzz } from './run';

it('gets data or a TreeringError from files that are wrong under right checksums', async () => {
  const counts = await runFuzz(testSeed, Array(casesOf(2) * DAMAGES.length).keys());
  expect(counts.fuzzedFilesFoundDamaged).toBeGreaterThan(counts.fuzzedFiles / 3);
});
