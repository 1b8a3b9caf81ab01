import { renderValue, requireFunction } from '@treering/core';
import { type Pin, platform, type RevisionRoot, type Timer } from '@treering/store';
import type { CommitListener, Watcher } from '../api/history';
import { Closable } from '../dispose';
import type { Connection, ConnectionEvent } from '../scopes/connection';
import { PinnedSnapshot } from '../snapshot';

/** How often the header is read for the commits of other handles. */
const POLL_MS = 20;

export function watchCommits(connection: Connection, listener: CommitListener): Watcher {
  requireFunction(listener, 'db.watch()');
  connection.requireOpen();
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
    const { manager } = connection;
    this.#connection = connection;
    this.#listener = listener;
    this.#reported = manager.pins.pinLatest('following');
    this.#timer = manager.isExclusive ? undefined : platform.every(POLL_MS, this.#wake);
    connection.listeners.add(this.#onEvent);
  }

  close(): void {
    this.#isClosed = true;
    this.#timer?.cancel();
    this.#connection.listeners.delete(this.#onEvent);
    this.#connection.manager.pins.release(this.#reported);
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
      void platform.pause().then(this.#wake);
  }

  async #report(): Promise<void> {
    const { manager } = this.#connection;
    const previous = this.#reported;
    if (manager.latest().sequence === previous.root.sequence) return;
    const latest = manager.pins.pinLatest('following');
    const snapshots: PinnedSnapshot[] = [];
    try {
      // A tag or a compaction is no news, but the pin moves on, so that the old pages can go.
      if (latest.root.revision !== previous.root.revision) {
        for (const { root } of [previous, latest]) snapshots.push(this.#snapshotOf(root));
      }
      this.#reported = latest;
      if (snapshots.length > 0) await this.#call(snapshots[0], snapshots[1]);
    } finally {
      manager.pins.release(this.#reported === latest ? previous : latest);
      for (const snapshot of snapshots) snapshot.close();
    }
  }

  /** With a pin of its own, since the listener is free to close it. */
  #snapshotOf(root: RevisionRoot): PinnedSnapshot {
    const pin = this.#connection.manager.pins.pinChosen('shared', (): RevisionRoot => root);
    return new PinnedSnapshot(this.#connection.pinned(pin));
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
    platform.warn(`a watcher of ${this.#connection.name} ${problem}: ${detail}`);
  }
}
