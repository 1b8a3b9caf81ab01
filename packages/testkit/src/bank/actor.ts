import { type ChildProcess, fork } from 'node:child_process';
import path from 'node:path';
import { Worker } from 'node:worker_threads';
import { bundleProgram } from '../programs';
import type { ActorSetup, Order, Report } from './messages';

export type Host = 'worker' | 'process';

/** The supervisor's end of a writer or reader. Each report is answered with the next order. */
export class Actor {
  rounds: number = 0;
  /** For a reader: the writer's rounds since its own last one. */
  lag: number = 0;
  readonly #child: Worker | ChildProcess;
  readonly #exited: Promise<void>;
  #isKilled: boolean = false;

  constructor(
    host: Host,
    setup: ActorSetup,
    first: Order,
    onReport: (report: Report) => Promise<Order>,
  ) {
    const program = bundleProgram(path.join(__dirname, 'actor-program.ts'));
    const argv = [JSON.stringify(setup)];
    const child = (this.#child =
      host === 'worker'
        ? new Worker(program, { argv, execArgv: [] })
        : fork(program, argv, { execArgv: [] }));
    const fail = (why: unknown): void => {
      if (!this.#isKilled) void onReport({ failure: `a ${setup.role} ${host} ended: ${why}` });
    };
    this.#exited = new Promise((resolve: () => void) => child.once('exit', () => resolve()));
    child.on('exit', fail).on('error', fail);
    child.on('message', async (report: Report): Promise<void> => {
      this.rounds++;
      this.lag = 0;
      this.#send(await onReport(report));
    });
    this.#send(first);
  }

  /** Only for a process, and not on Windows. */
  signal(signal: 'SIGSTOP' | 'SIGCONT'): void {
    if (!(this.#child instanceof Worker)) this.#child.kill(signal);
  }

  async kill(): Promise<void> {
    this.#isKilled = true;
    if (this.#child instanceof Worker) await this.#child.terminate();
    else this.#child.kill('SIGKILL');
    await this.#exited;
  }

  #send(order: Order): void {
    if (this.#isKilled) return;
    if (this.#child instanceof Worker) this.#child.postMessage(order);
    else this.#child.send(order);
  }
}
