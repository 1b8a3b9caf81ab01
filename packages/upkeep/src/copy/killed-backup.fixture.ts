// Backs up the database at the first argument to the second, and dies midway.

import { open } from '@treering/db';
import type { Progress } from '../base/task';

const [source, target] = process.argv.slice(2);

void open(source, { readOnly: true }).backup(target, {
  onProgress({ done, total }: Progress): void {
    if (done !== total) process.kill(process.pid, 'SIGKILL');
  },
});
