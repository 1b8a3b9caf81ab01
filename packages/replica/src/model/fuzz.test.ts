// TREERING_ROUNDS=100 runs more cases.
import path from 'node:path';
import { casesOf, runFuzz, testSeed } from '@treering/testkit';

it('gets data or a TreeringError from a feed that is wrong under right checksums', async () => {
  const cases = Array(60 * Number(process.env.TREERING_ROUNDS ?? casesOf(2))).keys();
  const counts = await runFuzz(testSeed, cases, path.join(__dirname, 'fuzz-worker.fixture.ts'));
  expect(counts.fuzzedFilesFoundDamaged).toBeGreaterThan(counts.fuzzedFiles / 4);
});
