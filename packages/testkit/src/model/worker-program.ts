// Runs the model for a `ModelWorker`.

import { crashAttached } from './attached/run';
import { replyOf } from './reply';
import { runModel } from './run';
import type { Job } from './worker';

process.on('message', async (job: Job): Promise<void> => {
  const round = 'attachedRuns' in job ? crashAttached(job.seed, job.attachedRuns) : runModel(job);
  process.send?.(await replyOf(round));
});
