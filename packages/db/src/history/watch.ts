import { renderValue, requireFunction } from '@treering/core';
import type { Pin, Timer } from '@treering/store';
import type { CommitListener, Watcher } from '../api/database';
import { PinnedSnapshot } from '../collections/sources';
import type { Connection, ConnectionEvent } from '../session/connection';
import { Closable } from '../session/scope';

/** How often the header is read for the commits of other handles. */
const POLL_MS = 20;

export function watchCommits(connection: Connection, listener: CommitListener): Watcher {
  requireFunction(listener, 'db.watch()');
  connection.store.requireOpen();
  return new CommitWatcher(connection, listener);
}

/**
 * Keeps the revision that it last reported pinned, and reports from there to the latest. So it needs
 * no queue, and however far the listener falls behind, it misses no change.
 */
class CommitWatcher extends Closable implements Watcher {
  readonly #connection: Connection;
  readonly #listener: CommitListener;
  readonly #timer: Timer | undefined;
  #reported: Pin;
  #isBusy: boolean = false;
  #wasWoken: boolean = false;
  #isFailing: boolean = false;
  #isClosed: boolean = false;

  constructor(connection: Connection, listener: CommitListener) {
    super();
    const { store } = connection;
    this.#connection = connection;
    this.#listener = listener;
    this.#reported = store.pin('following');
    this.#timer = store.isExclusive ? undefined : store.host.every(POLL_MS, this.#wake);
    connection.listeners.add(this.#onEvent);
  }

  close(): void {
    this.#isClosed = true;
    this.#timer?.cancel();
    this.#connection.listeners.delete(this.#onEvent);
    this.#connection.store.release(this.#reported);
  }

  unref(): this {
    this.#timer?.unref();
    return this;
  }

  readonly #onEvent = (event: ConnectionEvent): void => {
    if (event === 'close') this.close();
    else if (event === 'commit') this.#wake();
  };

  readonly #wake = (): void => {
    if (this.#isBusy) this.#wasWoken = true;
    else void this.#run();
  };

  async #run(): Promise<void> {
    this.#isBusy = true;
    // The call that committed returns first.
    await undefined;
    this.#wasWoken = false;
    try {
      if (!this.#isClosed) await this.#report();
      this.#isFailing = false;
    } catch (error) {
      if (!this.#isFailing) this.#warn('could not read the latest commit, and will retry', error);
      this.#isFailing = true;
    }
    this.#isBusy = false;
    // After a pause, so that a listener that itself commits cannot starve the event loop.
    if (this.#wasWoken && !this.#isClosed && this.#timer === undefined)
      void this.#connection.store.host.pause().then(this.#wake);
  }

  async #report(): Promise<void> {
    const { store } = this.#connection;
    const previous = this.#reported;
    if (store.isLatest(previous)) return;
    const latest = store.pin('following');
    const snapshots: PinnedSnapshot[] = [];
    try {
      // A tag or a compaction is no news, but the pin moves on, so that the old pages can go.
      if (latest.revision !== previous.revision) {
        // With pins of their own, since the listener is free to close them.
        for (const pin of [previous, latest])
          snapshots.push(new PinnedSnapshot(store, store.share(pin)));
      }
      this.#reported = latest;
      if (snapshots.length > 0) await this.#call(snapshots[0], snapshots[1]);
    } finally {
      store.release(this.#reported === latest ? previous : latest);
      for (const snapshot of snapshots) snapshot.close();
    }
  }

  async #call(from: PinnedSnapshot, to: PinnedSnapshot): Promise<void> {
    const listener = this.#listener;
    try {
      await listener({ from, to });
    } catch (error) {
      this.#warn(
        `has a listener that failed on revisions ${from.revision} to ${to.revision}`,
        error,
      );
    }
  }

  #warn(problem: string, error: unknown): void {
    const stack = (error as Partial<Error> | undefined)?.stack;
    const detail = typeof stack === 'string' ? stack : renderValue(error);
    this.#connection.store.host.warn(`a watcher of ${this.#connection.name} ${problem}: ${detail}`);
  }
}
