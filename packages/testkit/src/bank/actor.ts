import { type ChildProcess, spawn } from 'node:child_process';
import path from 'node:path';
import { Worker } from 'node:worker_threads';
import { bundleProgram } from '../programs';
import { nodeIn, signal, type Surroundings } from '../surroundings';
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
    surroundings: Surroundings,
    setup: ActorSetup,
    first: Order,
    onReport: (report: Report) => Promise<Order>,
  ) {
    const program = bundleProgram(path.join(__dirname, 'actor-program.ts'));
    const argv = [JSON.stringify(setup)];
    const [command, ...flags] = nodeIn(surroundings);
    const child = (this.#child =
      host === 'worker'
        ? new Worker(program, { argv, execArgv: surroundings === 'addon' ? [] : ['--no-addons'] })
        : spawn(command, [...flags, program, ...argv], { stdio: [0, 1, 2, 'ipc'] }));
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
  signal(name: 'SIGSTOP' | 'SIGCONT'): void {
    if (!(this.#child instanceof Worker)) signal(this.#child, name);
  }

  async kill(): Promise<void> {
    this.#isKilled = true;
    if (this.#child instanceof Worker) await this.#child.terminate();
    else signal(this.#child, 'SIGKILL');
    await this.#exited;
  }

  #send(order: Order): void {
    if (this.#isKilled) return;
    if (this.#child instanceof Worker) this.#child.postMessage(order);
    else this.#child.send(order);
  }
}
