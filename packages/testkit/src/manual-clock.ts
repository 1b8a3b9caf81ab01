import { defaultHost, type Host, type Timer } from '@treering/store';

/** A host whose time of day and repeating timers move only when a test says so. */
export class ManualClock {
  timeMs: number = Date.UTC(2030, 0, 1);
  readonly timers: Set<() => void> = new Set();
  readonly host: Host = {
    ...defaultHost,
    time: (): number => this.timeMs,
    every: (_ms: number, tick: () => void): Timer => {
      this.timers.add(tick);
      return { cancel: (): void => void this.timers.delete(tick), unref(): void {} };
    },
  };

  /** Fires each timer once, and lets what it has started run on. */
  async fireTimers(): Promise<void> {
    for (const tick of [...this.timers]) tick();
    await defaultHost.pause();
  }
}
