import { type ChildProcess, fork } from 'node:child_process';
import path from 'node:path';
import { bundleProgram } from '../programs';
import type { Reply } from './reply';
import type { ModelOptions } from './run';

export type Job = ModelOptions | { readonly seed: number; readonly attachedRuns: number };

/** Runs the model in a bundled program, free of the cost of jest's sandbox and of a loader. */
export class ModelWorker implements Disposable {
  readonly #child: ChildProcess = fork(bundleProgram(path.join(__dirname, 'worker-program.ts')), {
    execArgv: [],
  });

  /** One at a time. */
  run(job: Job): Promise<Reply> {
    return new Promise((resolve: (reply: Reply) => void): void => {
      this.#child.removeAllListeners('exit');
      this.#child.once('exit', (code: number | null, signal: string | null): void =>
        resolve({ failure: `the worker ended with ${signal ?? code}` }),
      );
      this.#child.once('message', resolve).send(job);
    });
  }

  [Symbol.dispose](): void {
    this.#child.kill();
  }
}
