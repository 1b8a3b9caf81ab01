import { testSeed } from '../seed';
import { addCounts } from './reply';
import { Tally } from './tally';
import { ModelWorker } from './worker';

const CRASHES = 2000;
/** Those are for `attached/run.test.ts`. */
const ELSEWHERE = ['crashesWithIndexes', 'crashesWithExpiry', 'crashesWithAllFour'];

it(`is at exactly one promised commit after each of ${CRASHES} crashes`, async () => {
  using worker = new ModelWorker();
  const totals: Record<string, number> = { ...new Tally() };
  const neverHappened = () =>
    Object.keys(totals).filter((name) => totals[name] === 0 && !ELSEWHERE.includes(name));
  for (let batch = 0; batch < 40; batch++) {
    const reply = await worker.run({ seed: testSeed + batch * 1000, runs: 5, faults: true });
    if ('failure' in reply) throw new Error(`With TREERING_SEED=${testSeed}: ${reply.failure}`);
    addCounts(totals, reply.counts);
    if (totals.crashes >= CRASHES && neverHappened().length === 0) break;
  }
  expect(totals.crashes).toBeGreaterThanOrEqual(CRASHES);
  expect(neverHappened()).toEqual([]);
}, 600_000);
