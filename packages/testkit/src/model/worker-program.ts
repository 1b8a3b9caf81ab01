// Runs the model for a `ModelWorker`.

import { replyOf } from './reply';
import { type ModelOptions, runModel } from './run';

process.on('message', async (options: ModelOptions): Promise<void> => {
  process.send?.(await replyOf(runModel(options)));
});
