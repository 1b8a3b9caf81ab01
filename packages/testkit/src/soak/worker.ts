// A process that runs the simulated rounds. It is bundled, as the engine then runs as it ships.

import { type ModelOptions, runModel } from '../model/run';
import { replyOf } from './reply';

process.on('message', async (options: ModelOptions): Promise<void> => {
  process.send?.(await replyOf(runModel(options)));
});
