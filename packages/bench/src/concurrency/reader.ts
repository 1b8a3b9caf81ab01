// A reader in a worker. It times its own tasks, and checks every value.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { hexValues, mix, randomKeys } from '../data';
import { check } from '../measure';
import type { Figures } from '../suite';
import { type SharedStore, type StoreName, STORES } from './stores';

export const valueAt: (index: number) => string = hexValues(100);
export const TASK_MS = 1000;
export const GETS_PER_SNAPSHOT = 100;

interface Setup {
  readonly engine: StoreName;
  readonly folder: string;
  readonly entries: number;
}

type Task = 'snapshot gets' | 'bare gets' | 'snapshots' | 'close';

export class Reader {
  readonly #worker: Worker;

  /** Suites run as bundles, so this file's path is that of a program which ends in `serve`. */
  private constructor(setup: Setup) {
    this.#worker = new Worker(__filename, { workerData: setup });
  }

  /** Resolves once the reader has read every entry, so that its cache is warm. */
  static async start(setup: Setup): Promise<Reader> {
    const reader = new Reader(setup);
    await once(reader.#worker, 'message');
    return reader;
  }

  /** The task's `rate` a second and its `p99` in microseconds. */
  async run(task: Task): Promise<Figures> {
    this.#worker.postMessage(task);
    const [figures] = await once(this.#worker, 'message');
    return figures;
  }
}

/** Repeats `batch`, which is `operations` long, and times each repeat. */
export function repeat(operations: number, batch: () => void): Figures {
  const durations: number[] = [];
  const startMs = performance.now();
  let nowMs = startMs;
  while (nowMs - startMs < TASK_MS) {
    const beforeMs = nowMs;
    batch();
    durations.push((nowMs = performance.now()) - beforeMs);
  }
  const p99 = Float64Array.from(durations).sort()[Math.floor(durations.length * 0.99)] * 1000;
  return { rate: (durations.length * operations * 1000) / (nowMs - startMs), p99 };
}

export function takeSnapshots(store: SharedStore): Figures {
  return repeat(100, (): void => {
    for (let count = 0; count < 100; count++) store.snapshot().close();
  });
}

async function serve({ engine, folder, entries }: Setup): Promise<void> {
  const store = await STORES[engine](folder, true);
  const keys = randomKeys(entries);
  let turn = 0;
  function gets(source: Pick<SharedStore, 'get'>): void {
    for (let count = 0; count < GETS_PER_SNAPSHOT; count++) {
      const at = mix(turn++) % entries;
      check(source.get(keys[at]) === valueAt(at), 'get');
    }
  }
  const tasks: Record<Task, () => unknown> = {
    'snapshot gets': () =>
      repeat(GETS_PER_SNAPSHOT, (): void => {
        const view = store.snapshot();
        gets(view);
        view.close();
      }),
    'bare gets': () => repeat(GETS_PER_SNAPSHOT, (): void => gets(store)),
    snapshots: () => takeSnapshots(store),
    close: () => store.close(),
  };
  keys.forEach((key: string, at: number) => check(store.get(key) === valueAt(at), 'get'));
  tasks['snapshot gets']();
  parentPort?.on('message', async (task: Task): Promise<void> => {
    parentPort?.postMessage(await tasks[task]());
    if (task === 'close') parentPort?.close();
  });
  parentPort?.postMessage('ready');
}

if (!isMainThread) void serve(workerData);
