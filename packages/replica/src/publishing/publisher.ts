// Keeps the revision that it last sent pinned, and sends the difference from there to the latest.
// docs/internals/replication.md has the argument for why that is safe.
import { equalBytes, hasCode, TreeringError } from '@treering/core';
import type { HeldPin } from '@treering/store/records';
import { messageOf } from '../base/errors';
import { requireInPlace } from '../base/files';
import type { Run } from '../base/run';
import {
  after,
  type BrokenEnd,
  bundleName,
  type Draft,
  type EditSource,
  type Feed,
  isDamage,
} from '../feed/feed';
import { type Changeset, FEED_BYTES, NO_PARENT, TERM_BYTES } from '../format/changeset';
import { type EditWriter, readEdits } from '../format/edits';
import { Bases } from './bases';
import { writeChanges, writeWhole } from './changes';
import type { Receipt, Receipts } from './receipts';
import type { Source } from './source';
import { Summary } from './summary';

/** A changeset of an earlier process may still be on its way, but not again and again. */
const START_ATTEMPTS = 3;
const SAVE_EVERY_MS = 10_000;
/** How often it makes sure of its file, and while idle of its place at the end of the feed. */
const LOOK_EVERY_MS = 1000;
/** The share of its time that the summary gets, until the source has been quiet for so long. */
const SUMMARY_SHARE = 0.01;
const QUIET_MS = 1000;

export interface PublisherContext {
  readonly source: Source;
  readonly feed: Feed;
  readonly receipts: Receipts;
  readonly run: Run;
  readonly intervalMs: number;
  readonly retainMs: number;
  readonly newBase: boolean;
  readonly takeOver: boolean;
}

/** The end of the feed, and the same revision in the source. */
interface Sent {
  readonly head: Changeset;
  readonly pin: HeldPin;
  readonly summary: Summary;
}

/** The right to publish, and the place of the next changeset. */
interface Claim {
  readonly id: Uint8Array;
  readonly receipt: Receipt;
  /** The newest changeset that can be read. */
  readonly head: Changeset | undefined;
  readonly number: number;
  readonly parent: Uint8Array;
}

export class Publishing {
  readonly #context: PublisherContext;
  readonly #bases: Bases;
  #mayTakeOver: boolean;
  #sent: Sent | undefined = undefined;
  #saved: { readonly version: number; readonly atMs: number } = { version: -1, atMs: 0 };

  constructor(context: PublisherContext) {
    this.#context = context;
    this.#bases = new Bases(context.feed, context.source, context.run, context.retainMs);
    this.#bases.isWanted = context.newBase;
    this.#mayTakeOver = context.takeOver;
  }

  async work(): Promise<void> {
    const { source, feed, receipts, run } = this.#context;
    try {
      for (let attempt = 1; attempt <= START_ATTEMPTS; attempt++) {
        if (!(await this.#start())) continue;
        if (await this.#goOn()) return;
        run.warn(`${feed.name} no longer ends as it was written, so publishing starts again`);
        attempt = 0;
      }
      throw this.#fenced();
    } catch (error) {
      const pin = this.#sent?.pin;
      source.manager.requireOpen();
      throw pin === undefined ? error : source.manager.explain(error, pin);
    } finally {
      run.stop();
      await this.#bases.settle().catch((): void => {});
      source.release(this.#sent?.pin);
      receipts.unlock();
    }
  }

  /** Sends the difference between the end of the feed and the source, whatever either has been through. */
  async #start(): Promise<boolean> {
    const { source, feed, run } = this.#context;
    const { id, receipt, head, number, parent } = await this.#claim();
    const known = head?.number === number - 1 ? await this.#replay(receipt, head) : undefined;
    const summary = known ?? new Summary();
    requireInPlace(source.manager, 'publisher');
    const pin = await source.pinSynced();
    const { revision, timeMs } = pin.root;
    if (head) this.#warnIfReplaced(head, pin);
    const draft: Draft = {
      ...(head
        ? this.#draftOf(head, pin, known !== undefined)
        : { revision, timeMs, sinceMs: timeMs, weight: 0 }),
      ...{ feed: id, number, parent, term: receipt.term },
      kind: known ? 'step' : 'whole',
      pageBytes: source.manager.nodes.records.pageBytes,
    };
    const catalog = source.scan(pin);
    const edits = (out: EditWriter): Iterable<void> =>
      known ? known.writeChanges(out, catalog) : writeWhole(out, catalog);
    if ((await this.#send(draft, edits, pin, summary)) !== 'sent') return false;

    const sent = this.#sent as Sent;
    this.#mayTakeOver = false;
    // Whatever kept us from knowing the feed may keep new followers from getting through it.
    if (number > 1 && !known) this.#bases.isWanted = true;
    await source.refresh(summary, pin, run);
    this.#saved = { version: -1, atMs: 0 };
    this.#save(sent);
    run.advance(revision, 0);
    for (const bundle of await feed.bundles()) {
      const isAbandoned = !bundle.isBase && bundle.name !== bundleName(sent.head);
      if (isAbandoned && bundle.number === draft.number) await feed.removeBundle(bundle);
    }
    return true;
  }

  /** Makes sure of the right to publish, and says where the next changeset goes. */
  async #claim(): Promise<Claim> {
    const { source, feed, receipts, run } = this.#context;
    const end = await this.#feedEnd();
    const broken = end && 'damage' in end ? end : undefined;
    let head = broken ? await feed.before(broken.number) : (end as Changeset | undefined);
    const id = head?.feed ?? run.host.randomBytes(FEED_BYTES);
    if (!receipts.tryLock(id)) {
      const message = `${source.manager.name} is being published to ${feed.name} already`;
      throw new TreeringError('LOCKED', `${message}; stop that publisher first`);
    }
    let receipt = head && this.#load(id);
    if (broken) return { id, head, ...this.#claimPast(broken, id, receipt) };
    if (!head || !receipt || !equalBytes(receipt.term, head.term)) {
      if (head && !this.#mayTakeOver) throw this.#notOurs(receipt);
      // First, or a crash would leave a term that nobody has.
      receipts.save(id, (receipt = { term: run.host.randomBytes(TERM_BYTES) }));
      head &&= await feed.fence(receipt.term, (): void => {});
    }
    this.#mayTakeOver = false;
    return { id, receipt, head, number: (head?.number ?? 0) + 1, parent: head?.hash ?? NO_PARENT };
  }

  /** What cannot be read may be a promotion's fence, unless the receipt shows that it was ours. */
  #claimPast(
    { number, damage }: BrokenEnd,
    id: Uint8Array,
    old: Receipt | undefined,
  ): Omit<Claim, 'id' | 'head'> {
    const { receipts, run } = this.#context;
    let receipt = old;
    if (receipt?.known?.origin.number !== number) {
      if (!this.#mayTakeOver) {
        throw new TreeringError(
          damage.code,
          `${damage.message}, and nothing shows who published it. Put back a sound copy; or, if ` +
            'no replica has been promoted, send everything again with takeOver (--take-over)',
        );
      }
      receipts.save(id, (receipt = { term: run.host.randomBytes(TERM_BYTES) }));
    }
    run.warn(`${damage.message}. The whole database is sent again, and a base that leads past it`);
    return { receipt, number: number + 1, parent: NO_PARENT };
  }

  #warnIfReplaced(head: Changeset, { root: { revision, timeMs } }: HeldPin): void {
    const { source, feed, run } = this.#context;
    const state = `${source.manager.name} is at revision ${revision}`;
    if (revision < head.revision)
      run.warn(`${state}, but ${feed.name} had reached ${head.revision}. Replicas go back with it`);
    else if (revision === head.revision ? timeMs !== head.timeMs : timeMs < head.timeMs) {
      run.warn(
        `${state}, whose time does not fit revision ${head.revision} of ${feed.name}. If it is ` +
          'another database, its data replaces that of the replicas',
      );
    }
  }

  /** Publishes until the end. False if the feed is not as it was left. */
  async #goOn(): Promise<boolean> {
    const { source, feed, run, intervalMs } = this.#context;
    const { host } = run;
    let [changedMs, lookedMs, creditedMs] = [host.now(), host.now(), host.now()];
    for (let creditMs = 0; ;) {
      const [startMs, isLast, endRound] = [host.now(), run.isEnding, run.beginRound()];
      const isLookDue = isLast || startMs - lookedMs >= LOOK_EVERY_MS;
      source.manager.requireOpen();
      if (isLookDue) requireInPlace(source.manager, 'publisher');
      if (!source.manager.isLatest((this.#sent as Sent).pin)) {
        if (!(await this.#sendLatest())) return false;
        changedMs = startMs;
      } else if (isLookDue && (await feed.last()) !== this.#sent?.head.number) {
        if ((await feed.last()) > (this.#sent as Sent).head.number) throw this.#fenced();
        return false;
      }
      if (isLookDue) lookedMs = startMs;
      endRound();

      const sent = this.#sent as Sent;
      if (isLast) return this.#end(sent);
      this.#bases.tend(sent.head, sent.pin);
      const nowMs = host.now();
      creditMs = Math.min(
        creditMs + (nowMs - creditedMs) * SUMMARY_SHARE,
        QUIET_MS * SUMMARY_SHARE,
      );
      const workMs = nowMs - changedMs > QUIET_MS ? Math.min(intervalMs, QUIET_MS) + 1 : creditMs;
      if (workMs > 0) await source.refresh(sent.summary, sent.pin, run, nowMs + workMs);
      creditedMs = host.now();
      if (workMs === creditMs) creditMs -= creditedMs - nowMs;
      if (creditedMs - this.#saved.atMs >= SAVE_EVERY_MS) this.#save(sent);
      await run.rest(startMs + intervalMs - host.now());
    }
  }

  async #end(sent: Sent): Promise<true> {
    const { source, run } = this.#context;
    await source.refresh(sent.summary, sent.pin, run);
    this.#save(sent);
    // A base can wait for the next start, unless every run is a short one.
    if (run.isClosing) return true;
    this.#bases.tend(sent.head, sent.pin);
    await this.#bases.settle();
    this.#save(sent);
    return true;
  }

  async #sendLatest(): Promise<boolean> {
    const { source, run } = this.#context;
    const { head, pin: previous, summary } = this.#sent as Sent;
    const pin = await source.pinSynced();
    const { manager } = source;
    const edits = (out: EditWriter): Iterable<void> =>
      writeChanges(
        out,
        manager.catalogOf(previous),
        manager.catalogOf(pin),
        previous.root.sequence,
      );
    const outcome = await this.#send(this.#draftOf(head, pin, true), edits, pin, summary);
    if (outcome === 'taken') throw this.#fenced();
    if (outcome === 'lost') return false;
    const { revision, timeMs } = pin.root;
    if (revision !== head.revision) run.advance(revision, run.host.time() - timeMs);
    return true;
  }

  /** Takes over the pin. Unless the changeset is sent, the summary is of no more use. */
  async #send(
    draft: Draft,
    edits: EditSource,
    pin: HeldPin,
    summary: Summary,
  ): Promise<'sent' | 'taken' | 'lost'> {
    const { source, feed } = this.#context;
    let spare: HeldPin | undefined = pin;
    try {
      summary.beginChangeset(draft.kind === 'whole');
      const head = await feed.prepare(draft, edits, (batch) => readEdits(batch, summary));
      const found = await feed.append(head);
      if (found !== head) return found ? 'taken' : 'lost';
      spare = this.#sent?.pin;
      this.#sent = { head, pin, summary };
      return 'sent';
    } finally {
      source.release(spare);
    }
  }

  async #feedEnd(): Promise<Changeset | BrokenEnd | undefined> {
    try {
      return await this.#context.feed.end();
    } catch (error) {
      if (!hasCode(error, 'WRONG_KEY')) throw error;
      const advice = 'With another secret, publish to a new target';
      throw new TreeringError(error.code, `${error.message}. ${advice}`);
    }
  }

  #draftOf(head: Changeset, { root: { revision, timeMs } }: HeldPin, isKnown: boolean): Draft {
    const isSame = revision === head.revision && timeMs === head.timeMs;
    // An older copy or another database has an old time, but was not the source until now.
    const isLater = isKnown && revision > head.revision && timeMs >= head.sinceMs;
    const sinceMs = isSame ? 0 : isLater ? timeMs : this.#context.run.host.time();
    return { ...after(head), revision, timeMs, sinceMs: Math.max(sinceMs, head.sinceMs) };
  }

  /** The receipt's summary, brought up to `head`. Nothing if the feed does not lead from it to there. */
  async #replay({ known }: Receipt, head: Changeset): Promise<Summary | undefined> {
    if (known === undefined) return undefined;
    const { feed, run } = this.#context;
    let { origin } = known;
    try {
      while (origin.number < head.number) {
        const changesets = await feed.continuing(origin, head.number, 'its publisher');
        for (const changeset of changesets) {
          // It was sent past a broken end, and may not have got its base.
          if (equalBytes(changeset.parent, NO_PARENT)) this.#bases.isWanted = true;
          known.summary.beginChangeset(changeset.kind === 'whole');
          for await (const batch of feed.batches(changeset)) readEdits(batch, known.summary);
          origin = changeset;
        }
      }
    } catch (error) {
      if (!isDamage(error) && !hasCode(error, 'MISMATCH')) throw error;
      run.warn(`${error.message}. The whole database is sent again`);
    }
    return equalBytes(origin.hash, head.hash) ? known.summary : undefined;
  }

  #load(feed: Uint8Array): Receipt | undefined {
    try {
      return this.#context.receipts.load(feed);
    } catch (error) {
      if (!hasCode(error, 'CORRUPT')) throw error;
      this.#context.run.warn(error.message);
      return undefined;
    }
  }

  #save({ head, summary }: Sent): void {
    const { receipts, run } = this.#context;
    // Until followers have their way past it, the next start must meet the same trouble.
    if (this.#bases.isWanted) return;
    const isNeeded = this.#saved.version !== summary.version;
    try {
      if (isNeeded) receipts.save(head.feed, { term: head.term, known: { origin: head, summary } });
    } catch (error) {
      if (!hasCode(error, 'IO')) throw error;
      run.warn(`${messageOf(error)}. The publisher will send more at its next start`);
    }
    this.#saved = { version: summary.version, atMs: run.host.now() };
  }

  #fenced(): TreeringError {
    const { source, feed } = this.#context;
    return new TreeringError(
      'LOCKED',
      `another publisher has taken over ${feed.name}, so ${source.manager.name} is no longer ` +
        'published. If a replica was promoted, stop writing to this database',
    );
  }

  #notOurs(receipt: Receipt | undefined): TreeringError {
    const { source, feed } = this.#context;
    if (receipt !== undefined) return this.#fenced();
    return new TreeringError(
      'LOCKED',
      `${feed.name} was published by another database than ${source.manager.name}, or its receipt ` +
        'is lost. Publish elsewhere, promote this one if it is a replica, or ' +
        'replace what is there with takeOver (--take-over)',
    );
  }
}
