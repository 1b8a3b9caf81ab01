// The changesets at a target, checked as they are read. Every call outlasts a target that is down.
import { corrupt, equalBytes, hasCode, TreeringError } from '@treering/core';
import type { Run } from '../base/run';
import {
  BUNDLE_BYTES,
  type Changeset,
  type ChangesetHead,
  decodeChangeset,
  encodeChangeset,
  NO_PARENT,
  type Origin,
  PART,
  partHead,
} from '../format/changeset';
import { EditWriter } from '../format/edits';
import { type Envelopes, HASH_BYTES, hashOf, hexOf, sha256 } from '../format/envelope';
import type { Transport } from '../transports/transport';

/** An edit is at most as long again, so that every message fits the 1 MiB of NATS, also in base64. */
const PART_BYTES = 256 * 1024;
/** Storing and fetching a changeset costs about this much, however small it is. */
const LEAST_WEIGHT = 4096;
/** So many changesets are fetched at once. */
const WINDOW = 32;
/** No target loses a changeset and gets another in its place as quickly as this. */
const TRUST_MS = 500;

/** A changeset to be written, with the weight of the feed before it. */
export type Draft = Omit<ChangesetHead, 'sizeBytes' | 'bundle' | 'partCount' | 'partsHash'>;

/** Writes edits, and yields wherever it can pause. */
export type EditSource = (out: EditWriter) => Iterable<void>;

/** A bundle's name, read. */
export interface Bundle {
  readonly name: string;
  readonly number: number;
  readonly isBase: boolean;
}

/** The end of a feed, where neither its last changeset nor a base of it can be read. */
export interface BrokenEnd {
  readonly number: number;
  readonly damage: TreeringError;
}

export function bundleName({
  number,
  bundle,
  kind,
}: Pick<ChangesetHead, 'number' | 'bundle' | 'kind'>): string {
  return `${String(number).padStart(12, '0')}-${hexOf(bundle)}${kind === 'base' ? '-base' : ''}`;
}

/** The draft of a changeset that follows `head` and changes nothing. */
export function after(head: Changeset): Draft {
  return { ...head, kind: 'step', number: head.number + 1, parent: head.hash };
}

export class Feed {
  readonly name: string;
  readonly #transport: Transport;
  readonly #envelopes: Envelopes;
  readonly #run: Run;
  /** When the last append began, if it went well. By the wall clock, which counts a suspension. */
  #appendedMs: number = -Infinity;

  constructor(transport: Transport, envelopes: Envelopes, run: Run) {
    this.name = transport.name;
    this.#transport = transport;
    this.#envelopes = envelopes;
    this.#run = run;
  }

  last(): Promise<number> {
    return this.#run.retry(() => this.#transport.last());
  }

  async head(): Promise<Changeset | undefined> {
    const end = await this.end();
    if (end && 'damage' in end) throw end.damage;
    return end;
  }

  /** The last changeset, or else a base that stands for it. Nothing if the feed is empty. */
  async end(): Promise<Changeset | BrokenEnd | undefined> {
    for (let number = await this.last(); number > 0;) {
      let damage: TreeringError | undefined;
      try {
        const head = await this.read(number);
        if (head !== undefined) return head;
      } catch (error) {
        if (!isDamage(error)) throw error;
        damage = error;
      }
      const base = await this.#newestStart((start: Changeset): boolean => start.number === number);
      // Unless the feed has moved on, and been trimmed, in between.
      const broken = number;
      if ((number = await this.last()) === broken)
        return base ?? { number, damage: damage ?? this.missing(number) };
    }
    return undefined;
  }

  async read(number: number): Promise<Changeset | undefined> {
    const bytes = await this.#run.retry(() => this.#transport.read(number));
    return bytes && this.#decode(number, bytes);
  }

  /** The newest that can be read before `number`, be it a changeset or a base. */
  async before(number: number): Promise<Changeset | undefined> {
    // Below one that is missing, all may be.
    for (let at = number - 1; at > 0; at--) {
      const found = await this.read(at).catch(onDamage(null));
      if (found) return found;
      if (found === undefined) break;
    }
    return this.#newestStart((start: Changeset): boolean => start.number < number);
  }

  /**
   * Some of the changesets that continue `origin`, up to `last`, and one at least.
   * A fault in a later one waits for the next call, so that all before it can be used.
   */
  async continuing(origin: Origin, last: number, owner: string): Promise<Changeset[]> {
    const reads = Array.from({ length: Math.min(last - origin.number, WINDOW) }, (_, index) =>
      this.read(origin.number + 1 + index),
    );
    const found: Changeset[] = [];
    try {
      for (const result of await Promise.allSettled(reads)) {
        if (result.status === 'rejected') throw result.reason;
        if (result.value === undefined) throw this.missing(origin.number + 1 + found.length);
        this.requireLink(found.at(-1) ?? origin, result.value, owner);
        found.push(result.value);
      }
    } catch (error) {
      if (found.length === 0) throw error;
    }
    return found;
  }

  /** Throws if `changeset` is of another feed than `origin`, or is next to it on another chain. */
  requireLink(origin: Origin, changeset: Changeset, owner: string): void {
    const what = `${labelOf(changeset)} of ${this.name}`;
    if (!equalBytes(origin.feed, changeset.feed))
      throw new TreeringError('MISMATCH', `${what} is of another database than ${owner}`);
    // A base does not say what came before its changeset, and a whole one may not have known.
    const { kind } = changeset;
    const hasParent =
      kind === 'step' || (kind === 'whole' && !equalBytes(changeset.parent, NO_PARENT));
    const parent = hasParent ? changeset.parent : undefined;
    const link = [changeset.hash, parent][changeset.number - origin.number];
    if (link === undefined || equalBytes(link, origin.hash)) return;
    throw new TreeringError(
      'MISMATCH',
      `${what} does not continue the history of ${owner}: the target has lost or replaced a ` +
        'changeset since. Follow into a new file',
    );
  }

  /**
   * The changeset that `base` stands for, or itself if that cannot be read. It throws for a base of
   * changesets that a server has lost.
   */
  async standingFor(base: Changeset): Promise<Changeset> {
    if (base.kind !== 'base') return base;
    // A base is also the way past a changeset that is damaged.
    const changeset = await this.read(base.number).catch(onDamage(undefined));
    if (changeset ? equalBytes(changeset.hash, base.hash) : base.number <= (await this.last()))
      return changeset ?? base;
    throw corrupt(`base ${base.number} of ${this.name} stands for a changeset that is not there`);
  }

  /**
   * Throws if the first changeset or part that a follower needs from `start` on is gone. Purges and limits take the oldest
   * messages first, so this finds their work without reading everything.
   */
  async requireWayOn(start: Changeset, head: Changeset): Promise<void> {
    await this.standingFor(start);
    if (start.number < head.number && !(await this.read(start.number + 1)))
      throw this.missing(start.number + 1);
    // A base has parts. Without one, the weight says whether a changeset after the first may have.
    const excessOf = ({ weight, number }: Changeset): number => weight - number * LEAST_WEIGHT;
    let at = start;
    while (at.partCount === 0 && excessOf(head) - excessOf(at) >= PART_BYTES - LEAST_WEIGHT) {
      const found = await this.continuing(at, head.number, 'its publisher');
      at = found.find(({ partCount }): boolean => partCount > 0) ?? found[found.length - 1];
    }
    if (at.partCount > 0) await this.batches(at).next();
  }

  missing(number: number): TreeringError {
    return new TreeringError('NOT_FOUND', `changeset ${number} is missing from ${this.name}`);
  }

  /** All its edits, a part at a time. Only the end shows that the parts were the right ones. */
  async *batches(changeset: Changeset): AsyncGenerator<Uint8Array, void> {
    const [name, whole] = [bundleName(changeset), `${labelOf(changeset)} of ${this.name}`];
    let partsHash: Uint8Array = new Uint8Array(HASH_BYTES);
    for (let index = 1; index <= changeset.partCount; index++) {
      const what = `part ${index} of ${whole}`;
      const bytes = await this.#run.retry(() => this.#transport.readPart(name, index));
      if (bytes === undefined) throw new TreeringError('NOT_FOUND', `${what} is missing`);
      const { head, body, hash } = this.#envelopes.unwrap(PART, bytes, what);
      if (!equalBytes(head, partHead(changeset.bundle, index)))
        throw corrupt(`${what} belongs elsewhere`);
      partsHash = sha256(partsHash, hash);
      yield body;
    }
    if (!equalBytes(partsHash, changeset.partsHash)) throw corrupt(`${whole} has the wrong parts`);
    yield changeset.edits;
  }

  /** Stores the parts, which mean nothing until the changeset that this returns is stored too. */
  async prepare(
    draft: Draft,
    source: EditSource,
    onBatch?: (batch: Uint8Array) => void,
  ): Promise<Changeset> {
    const [run, out, isBase] = [this.#run, new EditWriter(), draft.kind === 'base'];
    const bundle = run.host.randomBytes(BUNDLE_BYTES);
    let [sizeBytes, partCount] = [0, 0];
    let partsHash: Uint8Array = new Uint8Array(HASH_BYTES);
    const takeBatch = (): Uint8Array => {
      const batch = out.takeBatch();
      sizeBytes += batch.length;
      onBatch?.(batch);
      return batch;
    };
    const putPart = (): Promise<void> => {
      const part = this.#envelopes.wrap(PART, partHead(bundle, ++partCount), takeBatch());
      partsHash = sha256(partsHash, hashOf(part));
      return this.#putPart(bundleName({ ...draft, bundle }), partCount, part);
    };
    for (const _ of source(out)) {
      if (out.sizeBytes >= PART_BYTES) await putPart();
      if (run.isPauseDue) await run.pause();
    }
    // A base itself stays small, as it is read to choose among them.
    if (isBase) await putPart();
    const edits = takeBatch();
    const weight = draft.weight + (isBase ? 0 : Math.max(sizeBytes, LEAST_WEIGHT));
    const head = { ...draft, sizeBytes, weight, bundle, partCount, partsHash };
    return encodeChangeset(this.#envelopes, head, edits);
  }

  /** Returns what has its number afterwards: itself, another's, or nothing if it cannot follow. */
  async append(changeset: Changeset): Promise<Changeset | undefined> {
    const { number, stored } = changeset;
    this.#run.sentBytes += stored.length;
    const isStored = await this.#run.retry(async (): Promise<boolean> => {
      const startMs = this.#run.host.time();
      const isTrusted = Math.abs(startMs - this.#appendedMs) < TRUST_MS;
      this.#appendedMs = -Infinity;
      if (!isTrusted && (await this.#hasOtherParent(changeset))) return false;
      if (!(await this.#transport.append(number, stored))) return false;
      this.#appendedMs = startMs;
      return true;
    });
    if (isStored) return changeset;
    // An attempt that seemed to fail may have got there.
    const found = await this.read(number);
    return found && equalBytes(found.hash, changeset.hash) ? changeset : found;
  }

  /** Appends a changeset of a new term, after which no publisher of an earlier one can. */
  async fence(term: Uint8Array, requireOurs: (head: Changeset) => void): Promise<Changeset> {
    for (;;) {
      const head = await this.head();
      if (head === undefined) throw this.missing(1);
      requireOurs(head);
      const changeset = await this.prepare({ ...after(head), term }, (): void[] => []);
      if ((await this.append(changeset)) === changeset) return changeset;
    }
  }

  putBase(base: Changeset): Promise<void> {
    return this.#putPart(bundleName(base), 0, base.stored);
  }

  /** Newest first. */
  async bundles(): Promise<Bundle[]> {
    const names = await this.#run.retry(() => this.#transport.bundles());
    return names
      .sort()
      .reverse()
      .map((name: string) => ({ name, number: parseInt(name), isBase: name.endsWith('-base') }));
  }

  /** Nothing if it was never finished. */
  async readBase({ name, number }: Bundle): Promise<Changeset | undefined> {
    const what = `base ${number} of ${this.name}`;
    const bytes = await this.#run.retry(() => this.#transport.readPart(name, 0));
    const base = bytes && decodeChangeset(this.#envelopes, bytes, what);
    if (base === undefined || bundleName(base) === name) return base;
    throw corrupt(`${what} is a repeat of ${labelOf(base)}`);
  }

  /** What a replica can start from, newest first: the bases, and the very first changeset. */
  async *starts(report: (error: TreeringError) => void): AsyncGenerator<Changeset, void> {
    const bases = (await this.bundles()).filter(({ isBase }: Bundle): boolean => isBase);
    for (const bundle of [...bases, undefined]) {
      let start: Changeset | undefined;
      try {
        start = await (bundle ? this.readBase(bundle) : this.read(1));
      } catch (error) {
        if (!isDamage(error)) throw error;
        report(error);
      }
      if (start !== undefined) yield start;
    }
  }

  async removeBundle({ name }: Bundle): Promise<void> {
    while ((await this.#run.retry(() => this.#transport.removeBundle(name))) === 'more');
  }

  async trim(number: number): Promise<void> {
    while ((await this.#run.retry(() => this.#transport.trim(number))) === 'more');
  }

  #decode(number: number, bytes: Uint8Array): Changeset {
    const what = `changeset ${number} of ${this.name}`;
    const changeset = decodeChangeset(this.#envelopes, bytes, what);
    if (changeset.number === number && changeset.kind !== 'base') return changeset;
    throw corrupt(`${what} is a repeat of ${labelOf(changeset)}`);
  }

  async #newestStart(isWanted: (start: Changeset) => boolean): Promise<Changeset | undefined> {
    for await (const start of this.starts((): void => {})) if (isWanted(start)) return start;
    return undefined;
  }

  /** A target fences by number alone, and one that has lost its end gives numbers out again. */
  async #hasOtherParent({ number, parent }: Changeset): Promise<boolean> {
    const found = number > 1 ? await this.#transport.read(number - 1) : undefined;
    if (found === undefined || equalBytes(hashOf(found), parent)) return false;
    try {
      this.#decode(number - 1, found);
      return true;
    } catch (error) {
      // A damaged one is no reason to stop, as the next base leads past it.
      return !isDamage(error);
    }
  }

  #putPart(bundle: string, index: number, bytes: Uint8Array): Promise<void> {
    this.#run.sentBytes += bytes.length;
    return this.#run.retry(() => this.#transport.putPart(bundle, index, bytes));
  }
}

/** Whether something in a feed is damaged or missing. */
export function isDamage(error: unknown): error is TreeringError {
  return hasCode(error, 'CORRUPT') || hasCode(error, 'NOT_FOUND');
}

/** For `catch`: gives `value` in place of something damaged or missing. */
function onDamage<T>(value: T): (error: unknown) => T {
  return (error: unknown): T => {
    if (!isDamage(error)) throw error;
    return value;
  };
}

export function labelOf({ kind, number }: ChangesetHead): string {
  return `${kind === 'base' ? 'base' : 'changeset'} ${number}`;
}
