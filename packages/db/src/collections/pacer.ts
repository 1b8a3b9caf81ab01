const SLICE_MS = 20;

/** Awaiting what is ready at once never lets timers or I/O run, so a long job has to pause. */
export class Pacer {
  #resumedAtMs: number = performance.now();

  /** Something to await, if it is time for a pause. */
  pause(): Promise<void> | undefined {
    if (performance.now() - this.#resumedAtMs < SLICE_MS) return undefined;
    return new Promise((resolve: () => void): void => {
      setTimeout((): void => {
        this.#resumedAtMs = performance.now();
        resolve();
      });
    });
  }
}
