// Brings a replica to the end of a feed: by the changesets that continue it, or else from a base.
import { hasCode, invalid, TreeringError } from '@treering/core';
import type { Run } from '../base/run';
import { type Feed, isDamage } from '../feed/feed';
import type { Changeset } from '../format/changeset';
import { Replica, type ReplicaSettings } from './replica';

/** A transport may miss a changeset, as a folder on a network does. */
const LOOK_EVERY_MS = 250;

export class Following {
  replica: Replica | undefined = undefined;
  readonly #settings: ReplicaSettings;
  readonly #feed: Feed;
  readonly #run: Run;
  readonly #until: number | Date | undefined;
  /** Whether the feed is known to be the replica's own. */
  #isVerified: boolean = false;
  #hasCaughtUp: boolean = false;

  constructor(settings: ReplicaSettings, feed: Feed, run: Run, until?: number | Date) {
    this.#settings = settings;
    this.#feed = feed;
    this.#run = run;
    this.#until = until;
  }

  open(): void {
    this.replica = Replica.open(this.#settings);
    if (this.replica === undefined) return;
    const { revision, timeMs } = this.replica.head;
    if (this.#isTooLate({ revision, sinceMs: timeMs })) {
      throw invalid(
        `${this.#settings.name} is at revision ${revision}, which is later than was asked for. ` +
          'Follow into a new file',
      );
    }
    this.#run.advance(revision, 0);
  }

  async work(): Promise<void> {
    const run = this.#run;
    for (this.open(); ; await run.rest(LOOK_EVERY_MS)) {
      const endRound = run.beginRound();
      try {
        await this.catchUp();
        endRound();
        if (run.isEnding) return;
      } catch (error) {
        // It may be on its way: a tool that copies a folder keeps no order.
        if (run.isEnding || !hasCode(error, 'NOT_FOUND')) throw error;
        this.#isVerified = false;
        run.warn(`${error.message}. Waiting for it`);
      }
    }
  }

  async catchUp(): Promise<void> {
    const feed = this.#feed;
    const last = await feed.last();
    if (last === 0) throw new TreeringError('NOT_FOUND', `nothing is published at ${feed.name}`);
    if (this.replica === undefined) await this.#startFromBase();
    const replica = this.replica as Replica;
    if (last <= replica.origin.number) await this.#verify(replica, last);

    while (replica.origin.number < last && replica.head.revision !== this.#until) {
      try {
        if (!(await this.#applyNext(replica, last))) break;
      } catch (error) {
        if (!isDamage(error)) throw error;
        await this.#startFromBase(error);
      }
    }
    this.#hasCaughtUp = true;
  }

  /** False if the next changeset is later than was asked for. */
  async #applyNext(replica: Replica, last: number): Promise<boolean> {
    const feed = this.#feed;
    const found = await feed.continuing(replica.origin, last, this.#settings.name);
    const wanted = this.#oneCommitOf(found);
    if (wanted.length === 0) return false;
    await replica.apply(wanted, feed, this.#run);
    this.#isVerified = true;
    this.#report(wanted[wanted.length - 1], last);
    return true;
  }

  /** With nothing to apply, only this would tell a foreign feed, or one that has lost its end. */
  async #verify({ origin }: Replica, last: number): Promise<void> {
    if (this.#isVerified && last === origin.number) return;
    const [feed, { name }] = [this.#feed, this.#settings];
    const head = await feed.head();
    if (head !== undefined) feed.requireLink(origin, head, name);
    if (head === undefined || head.number < origin.number) {
      const message = `${name} has changeset ${origin.number}, which is missing from ${feed.name}`;
      throw new TreeringError('NOT_FOUND', message);
    }
    this.#isVerified = true;
  }

  /** A changeset with parts may yet turn out damaged, so it takes no others with it. */
  #oneCommitOf(changesets: readonly Changeset[]): Changeset[] {
    const wanted: Changeset[] = [];
    for (const changeset of changesets) {
      if (this.#isTooLate(changeset) || (changeset.partCount > 0 && wanted.length > 0)) break;
      wanted.push(changeset);
      if (changeset.revision === this.#until) break;
    }
    return wanted;
  }

  /** From the newest that is sound. With a `gap`, the replica exists and only a later base helps. */
  async #startFromBase(gap?: TreeringError): Promise<void> {
    const [feed, run, settings, { replica }] = [this.#feed, this.#run, this.#settings, this];
    const damage: TreeringError[] = [];
    let tooLate: Changeset | undefined;
    for await (const start of feed.starts((error: TreeringError) => damage.push(error))) {
      if (replica !== undefined && start.number <= replica.origin.number) break;
      let reached: Changeset;
      try {
        // First, as the target may still hold bases of a feed that it has lost.
        reached = await feed.standingFor(start);
        if (replica !== undefined) feed.requireLink(replica.origin, start, settings.name);
        if (this.#isTooLate(reached)) {
          tooLate = reached;
          continue;
        }
        if (replica === undefined) await Replica.create(settings, start, feed, run);
        else await replica.apply([start], feed, run);
      } catch (error) {
        if (!isDamage(error)) throw error;
        damage.push(error);
        continue;
      }
      for (const { message } of damage) run.warn(`${message}, so an earlier base was used`);
      if (gap) run.warn(`${gap.message}, so ${settings.name} has started again from a base`);
      this.replica ??= Replica.open(settings);
      return this.#report(reached, await feed.last());
    }
    throw gap ?? damage[0] ?? this.#noStart(tooLate);
  }

  #noStart(oldest: Changeset | undefined): TreeringError {
    if (oldest === undefined) return this.#feed.missing(1);
    return new TreeringError(
      'NOT_FOUND',
      `${this.#feed.name} does not reach back that far. Its oldest revision is ` +
        `${oldest.revision}, of ${new Date(oldest.sinceMs).toISOString()}`,
    );
  }

  #isTooLate({ revision, sinceMs }: Pick<Changeset, 'revision' | 'sinceMs'>): boolean {
    const until = this.#until ?? Infinity;
    return typeof until === 'number' ? revision > until : sinceMs > until.getTime();
  }

  #report({ revision, sinceMs, number }: Changeset, last: number): void {
    // The last one that was there at the start may be old only because the source is idle.
    const isOldNews = this.#until !== undefined || (!this.#hasCaughtUp && number >= last);
    const isNews = revision !== this.#run.revision && !isOldNews;
    this.#run.advance(revision, isNews ? Math.max(this.#run.host.time() - sinceMs, 0) : 0);
  }
}
