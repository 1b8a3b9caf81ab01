// Sends bases and trims what lies behind them. It works beside the publisher, which never waits for it.
import { corrupt, equalBytes, hasCode } from '@treering/core';
import type { HeldPin } from '@treering/store/records';
import { messageOf } from '../base/errors';
import type { Run } from '../base/run';
import { bundleName, type Feed, isDamage } from '../feed/feed';
import type { Changeset } from '../format/changeset';
import type { EditWriter } from '../format/edits';
import { writeWhole } from './changes';
import type { Source } from './source';

/** Replaying less than this is quick, so it is no reason for a base. */
const LEAST_REPLAY_BYTES = 16 * 1024 * 1024;
/** Age alone calls for a base no sooner than this, however short the retention. */
const LEAST_AGE_MS = 3_600_000;
const TRIM_EVERY_MS = 60_000;

export class Bases {
  /** Whether one is to be sent though none is due. */
  isWanted: boolean = false;
  readonly #feed: Feed;
  readonly #source: Source;
  readonly #run: Run;
  readonly #retainMs: number;
  readonly #startMs: number;
  #newest: Changeset | undefined = undefined;
  /** The bundle of the base behind which nothing is left. */
  #trimmedTo: string | undefined = undefined;
  #nextLookMs: number = 0;
  #hasFailed: boolean = false;
  #task: Promise<void> | undefined = undefined;

  constructor(feed: Feed, source: Source, run: Run, retainMs: number) {
    this.#feed = feed;
    this.#source = source;
    this.#run = run;
    this.#retainMs = retainMs;
    this.#startMs = run.host.time();
  }

  /** Starts whatever is due. `pin` holds the revision of `head`, if only during this call. */
  tend(head: Changeset, pin: HeldPin): void {
    const { host } = this.#run;
    const isDue = !this.#hasFailed && this.#isDue(head);
    if (this.#task !== undefined || (!isDue && host.now() < this.#nextLookMs)) return;
    const own = this.#source.manager.share(pin);
    this.#hasFailed = false;
    this.#task = this.#work(head, own)
      .catch((error: unknown): void => {
        this.#hasFailed = true;
        if (this.#run.isStopping) return;
        if (this.#run.isEnding) throw error;
        this.#run.warn(`${this.#feed.name} gets no new base for now: ${messageOf(error)}`);
      })
      .finally((): void => {
        this.#source.release(own);
        this.#nextLookMs = host.now() + TRIM_EVERY_MS;
        this.#task = undefined;
      });
    // Only a publisher that is ending asks how it went.
    this.#task.catch((): void => {});
  }

  async settle(): Promise<void> {
    await this.#task;
  }

  #isDue(head: Changeset): boolean {
    const base = this.#newest;
    if (base === undefined || this.isWanted) return true;
    const replayBytes = head.weight - base.weight;
    if (replayBytes >= Math.max(base.sizeBytes, LEAST_REPLAY_BYTES)) return true;
    const ageMs = this.#run.host.time() - base.sinceMs;
    if (head.sinceMs <= base.sinceMs || ageMs < this.#retainMs) return false;
    return replayBytes >= base.sizeBytes || ageMs >= LEAST_AGE_MS;
  }

  async #work(head: Changeset, pin: HeldPin): Promise<void> {
    const starts: Changeset[] = [];
    for await (const start of this.#feed.starts((error) => this.#run.warn(error.message)))
      if (equalBytes(start.feed, head.feed) && start.number <= head.number) starts.push(start);
    this.#newest = starts[0];
    if (!this.#isDue(head)) await this.#checkWay(starts, head);
    if (this.#isDue(head)) starts.unshift(await this.#send(head, pin));
    if (await this.#trim(starts)) return;
    await this.#trim([await this.#send(head, pin)]);
  }

  /** Asks for a base if new followers would be stuck at the newest start. */
  async #checkWay(starts: readonly Changeset[], head: Changeset): Promise<void> {
    let damage: unknown;
    for (const start of starts.filter(({ number }): boolean => number === starts[0].number)) {
      try {
        return await this.#feed.requireWayOn(start, head);
      } catch (error) {
        if (!isDamage(error) && !hasCode(error, 'MISMATCH')) throw error;
        damage = error;
      }
    }
    this.#run.warn(`${messageOf(damage)}, so a new base is sent`);
    this.isWanted = true;
  }

  async #send(head: Changeset, pin: HeldPin): Promise<Changeset> {
    const catalog = this.#source.scan(pin);
    // Trimming goes by this time. The file may have been swapped for one with an old commit while
    // no publisher ran, and what it replaced must still be kept for the whole retention.
    const sinceMs = Math.max(head.sinceMs, this.#startMs);
    const base = await this.#feed.prepare(
      { ...head, kind: 'base', parent: head.hash, sinceMs },
      (out: EditWriter) => writeWhole(out, catalog),
    );
    await this.#feed.putBase(base);
    this.isWanted = false;
    for (const bundle of await this.#feed.bundles()) {
      const isAbandoned =
        bundle.isBase &&
        bundle.number < base.number &&
        (await this.#feed.readBase(bundle).catch((): true => true)) === undefined;
      if (isAbandoned) await this.#feed.removeBundle(bundle);
    }
    return (this.#newest = base);
  }

  /** Keeps the newest base that is old enough, and all after it. False if a new base is needed first. */
  async #trim(starts: readonly Changeset[]): Promise<boolean> {
    const limitMs = this.#run.host.time() - this.#retainMs;
    const base = starts.find(({ sinceMs }: Changeset): boolean => sinceMs <= limitMs);
    if (base === undefined || base.number === 1 || bundleName(base) === this.#trimmedTo)
      return true;
    const behind = (await this.#feed.bundles()).filter(({ number }) => number < base.number);
    const hasChangesets = await this.#feed.read(base.number - 1).catch((): true => true);
    if (behind.length === 0 && !hasChangesets) return true;
    // Now and not when it was sent, as it is about to become the only copy.
    const isSound = await this.#verify(base);
    this.#trimmedTo = bundleName(base);
    if (!isSound) return base !== starts[0];
    for (const bundle of behind.reverse()) await this.#feed.removeBundle(bundle);
    await this.#feed.trim(base.number);
    return true;
  }

  async #verify(base: Changeset): Promise<boolean> {
    const bundle = { name: bundleName(base), number: base.number, isBase: true };
    try {
      const stored = await this.#feed.readBase(bundle);
      if (stored === undefined) throw corrupt(`a base is missing from ${this.#feed.name}`);
      await this.#feed.standingFor(stored);
      for await (const _ of this.#feed.batches(stored)) await this.#run.pause();
      return true;
    } catch (error) {
      if (!isDamage(error)) throw error;
      this.#run.warn(`${error.message}, so nothing is trimmed behind base ${base.number}`);
      return false;
    }
  }
}
