// Runs the model for a `ModelWorker`.

import { type ModelOptions, runModel } from './run';
import { replyOf } from './reply';

process.on('message', async (options: ModelOptions): Promise<void> => {
  process.send?.(await replyOf(runModel(options)));
});
