import { open } from '@treering/db';
import { testSeed } from '../seed';
import { tempPath } from '../temp';
import { runKills, runWriter, verifyFile } from './run';
import { applyRevision, verifyRevision } from './workload';

it('loses no acknowledged commit when real writers are killed at random moments', async () => {
  const counts = await runKills(testSeed, 12, 512);
  expect(counts.commits).toBeGreaterThan(12);
  // The system decides when a kill lands, and a log is swept soonest in a new file.
  for (let more = 1; counts.sweptLogs === 0 && more <= 20; more++)
    counts.sweptLogs += (await runKills(testSeed + more * 1000, 3, 512)).sweptLogs;
  expect(counts.sweptLogs).toBeGreaterThan(0);
});

(process.platform === 'win32' ? it.skip : it).each(['full', 'relaxed'] as const)(
  'keeps its %s commits when a real write passes the file size limit',
  async (durability) => {
    const job = { file: tempPath(), seed: testSeed, options: { durability, log: true } };
    const { acknowledged = 0, lastLine } = await runWriter(job, { fileLimitBlocks: 701 });
    expect(lastLine).toBe('failed EFBIG');
    expect(verifyFile(job, acknowledged, false)).toBe(acknowledged);

    using db = open(job.file);
    db.write((tx) => applyRevision(tx, testSeed, acknowledged + 1));
    verifyRevision(db, testSeed);
  },
);
