import { type ChildProcess, fork } from 'node:child_process';
import path from 'node:path';
import { Worker } from 'node:worker_threads';
import { bundleProgram } from '@treering/testkit';

export const REMOTE_PROGRAM = path.join(__dirname, 'remote-program.fixture.ts');
const running = new Set<Remote>();

/** A worker or a process with its own copy of the library. */
export class Remote {
  readonly child: Worker | ChildProcess;
  readonly exited: Promise<unknown>;

  constructor(kind: string, program = bundleProgram(REMOTE_PROGRAM)) {
    this.child =
      kind === 'worker' ? new Worker(program) : fork(program, { execArgv: ['--expose-gc'] });
    this.exited = new Promise((resolve) => this.child.once('exit', resolve));
    running.add(this);
  }

  static async killAll(): Promise<void> {
    await Promise.all(Array.from(running, (remote) => remote.kill()));
  }

  /** `work` is sent as text, so it sees only its arguments. The first has `open`, and persists. */
  run(work: (context: never, argument: never) => unknown, argument?: unknown): Promise<unknown> {
    const { child } = this;
    const message = { source: String(work), argument };
    if (child instanceof Worker) child.postMessage(message);
    else child.send(message);
    return new Promise((resolve, reject) => {
      child.once('message', ({ result, error }) => (error ? reject(error) : resolve(result)));
    });
  }

  async kill(): Promise<void> {
    running.delete(this);
    if (this.child instanceof Worker) await this.child.terminate();
    else this.child.kill('SIGKILL');
    await this.exited;
  }
}
