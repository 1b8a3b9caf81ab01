import { NO_BYTES } from '@treering/core';
import type { Host, Timer } from '../host/host';
import type { Peers, PinChange, PublishedPin } from '../host/peers';
import { replayUpTo } from '../log/log';
import { commitNumber, type Head, type LoggedRoot } from '../log/replay';
import { type Header, isSameCommit } from '../pages/header';
import type { RecordReader } from '../pages/records';
import { Census } from './census';
import { decodeOffer, encodeOffer } from './pin-record';

/**
 * - `private`: for an iterator; no other handle can join it.
 * - `shared`: for a snapshot, which any handle may join by its revision number.
 * - `deep`: also holds the commit's history and bookkeeping, for a check or a backup.
 * - `following`: a private one for a watcher, which moves it to each new commit.
 */
export type PinKind = 'private' | 'shared' | 'deep' | 'following';

/** Keeps the pages of one revision from being reused. */
export class HeldPin<Root extends LoggedRoot = LoggedRoot> {
  readonly root: Root;
  readonly kind: PinKind;
  readonly sinceMs: number;
  /** False if the writer cannot know of it, as on a read-only file system. */
  isHonoured: boolean = true;
  /** While it is held: its group, and its place among the handle's pins. A map would double a snapshot's cost. */
  group: Group | undefined = undefined;
  index: number = 0;

  constructor(root: Root, kind: PinKind, sinceMs: number) {
    this.root = root;
    this.kind = kind;
    this.sinceMs = sinceMs;
  }

  get revision(): number {
    return this.root.revision;
  }
}

/** The pins of one kind on one commit. The writer and the other handles see them as one. */
interface Group extends PublishedPin {
  readonly kind: PinKind;
  readonly revisionRoot: LoggedRoot;
  /** While it lingers, that counts as one. */
  pinCount: number;
  mark: PublishedPin['mark'];
  /** Whether any of its pins has been. */
  isHonoured: boolean;
  /** Its place in the published list, unless it is in none. */
  index: number | undefined;
}

/** After so many commits have slipped between its two looks, a reader holds everything instead. */
const EXACT_ATTEMPTS = 3;
/** Once a handle has released so many pins within this time, its next ones stay for that long. */
const LINGER_RELEASES = 16;
const LINGER_MS = 20;

/** The handles in this thread whose pins may linger. No timer can end that while the thread is busy. */
const lingerers: Set<Pins> = new Set();

/** Makes the published pins of this thread exact, before a decision that rests on them. */
export function endLingering(): void {
  for (const pins of lingerers) pins.settle();
}

export interface PinContext {
  readonly host: Host;
  readonly peers: Peers;
  readonly records: RecordReader;
  /** Whether no other handle can commit, so that the latest header cannot change under us. */
  readonly isExclusive: boolean;
  readonly latest: () => Head;
  /** It may rest on a lease, so it can choose a commit but never confirm a pin. */
  readonly recent: () => Head;
}

/** This handle's pins, and the protocol that makes a writer elsewhere see them in time. */
export class Pins {
  /** How often the others could not be told of its pins. */
  lapses: number = 0;
  readonly #context: PinContext;
  readonly #held: HeldPin[] = [];
  readonly #groups: Record<PinKind, Map<number, Group>> = {
    private: new Map(),
    shared: new Map(),
    deep: new Map(),
    following: new Map(),
  };
  /** The shared groups by revision, which several commits may have in common. */
  readonly #joinable: Map<number, Set<Group>> = new Map();
  readonly #census: Census = new Census();
  readonly #listed: Group[] = [];
  /** To the list, since the peers last got it. Absent if that is unknown. */
  #changes: PinChange[] | undefined = [];
  #holdsAll: boolean = false;
  #isPublished: boolean = true;
  /** The last group to be confirmed, while it is published. Pins on its header need no recheck. */
  #guard: { readonly group: Group; readonly header: Header } | undefined = undefined;
  /** At most one of each kind. */
  readonly #lingering: Map<PinKind, Group> = new Map();
  #timer: Timer | undefined = undefined;
  #releases: number = 0;
  #releasesSinceMs: number = 0;

  constructor(context: PinContext) {
    this.#context = context;
  }

  get isEmpty(): boolean {
    return this.#held.length === 0;
  }

  /** False where a writer elsewhere cannot learn of this handle's pins. */
  get areHonoured(): boolean {
    return this.#context.isExclusive || this.#isPublished;
  }

  get held(): Iterable<HeldPin> {
    return this.#held;
  }

  /** The commits that this handle's iterators hold, by sequence. */
  get iterated(): ReadonlyMap<number, unknown> {
    return this.#groups.private;
  }

  /**
   * Publishes first and rechecks the header after. If the header is still the same, the next one is
   * written after our pin, and the survey that could free these pages comes later still.
   */
  pinLatest(kind: PinKind): HeldPin<Head> {
    const { host, latest, recent, isExclusive } = this.#context;
    const isBrief = isBriefKind(kind);
    const sinceMs = host.time();
    // A thread that never yields fires no timer, and compaction goes by the age of a pin.
    if (Math.abs(sinceMs - this.#releasesSinceMs) >= LINGER_MS) {
      this.#stopLingering();
      this.#releases = 0;
      this.#releasesSinceMs = sinceMs;
    }
    let header = isBrief ? recent() : latest();
    if (isExclusive || (isBrief && this.#guard && isSameCommit(this.#guard.header, header)))
      return this.#confirm(new HeldPin(header, kind, sinceMs));
    for (let attempt = 0; attempt < EXACT_ATTEMPTS; attempt++) {
      // Until the header is rechecked, the pages may be gone already, so nobody may join the pin.
      const pin = new HeldPin(header, kind, sinceMs);
      this.#publishPin(pin, this.#enter(pin, kind === 'shared' ? 'private' : kind), false);
      try {
        header = latest();
        if (isSameCommit(pin.root, header)) return this.#confirm(pin);
      } catch (error) {
        this.release(pin);
        throw error;
      }
      this.#leave(pin);
    }
    return this.pinChosen(kind, (newest: Head): Head => newest);
  }

  /** Holds every revision while `choose` picks one, so this succeeds however busy the writer is. */
  pinChosen<Root extends LoggedRoot>(kind: PinKind, choose: (latest: Head) => Root): HeldPin<Root> {
    const { latest, isExclusive } = this.#context;
    // The overlays of a commit that nobody reads are not kept, so `choose` must not find its group.
    this.#stopLingering();
    try {
      if (!isExclusive) this.#publish(true);
      const wasAllHeld = this.areHonoured;
      const newest = latest();
      const root = choose(newest);
      // Pages that were unguarded at any time may be gone, however well they are pinned from now on.
      const wasGuarded = wasAllHeld && (Object.is(root, newest) || !this.#isHeldOnlyUnseen(root));
      const pin = new HeldPin(root, kind, this.#context.host.time());
      pin.isHonoured = wasGuarded;
      this.#publishPin(pin, this.#enter(pin, kind), true);
      return pin;
    } finally {
      this.#publish(false);
    }
  }

  /** A revision that a snapshot holds open, here or elsewhere. To join it, call this in `choose`. */
  joinable(revision: number): LoggedRoot | undefined {
    const { peers, records } = this.#context;
    const [own] = this.#joinable.get(revision) ?? [];
    if (own !== undefined) return own.revisionRoot;
    // The holder may let go right after our look. This makes a survey that overlaps it look again.
    peers.announceJoin();
    for (const { pins } of peers.scan()) {
      for (const { root } of pins) {
        const offered = root.length > 0 ? decodeOffer(root, records.addressBytes) : undefined;
        if (offered?.revision !== revision) continue;
        const { log, checksum } = offered;
        const found = log === undefined ? offered : replayUpTo(records, offered, log, checksum);
        if (found !== undefined) return found;
      }
    }
    return undefined;
  }

  release(pin: HeldPin): void {
    if (!this.#leave(pin)) return;
    this.#releases++;
    if (this.#isPublic(pin.kind)) this.#publish(false);
  }

  /** Ends the lingering: what nobody reads goes, and the rest loses its mark. */
  settle(): void {
    this.#stopLingering();
    try {
      this.#publish(this.#holdsAll);
    } catch {
      // This is no caller's concern. The next pin that changes publishes the right list.
    }
  }

  /** For a handle that is closing, whose published pins end with it. */
  forgetAll(): void {
    for (const pin of this.#held.splice(0)) pin.group = undefined;
    this.#stopTimer();
  }

  /** Valid until a pin is next taken or released. */
  survey(synced: Header, latest: Header): Census {
    endLingering();
    const keepsHistory = synced.sequence < latest.sequence && synced.history !== undefined;
    return this.#census.update(this.#context.peers.scan(true), synced.sequence, keepsHistory);
  }

  #isHeldOnlyUnseen(root: LoggedRoot): boolean {
    const kinds = Object.keys(this.#groups) as PinKind[];
    const groups = kinds.flatMap((kind) => this.#groups[kind].get(groupKey(root, kind)) ?? []);
    return groups.length > 0 && groups.every(({ isHonoured }: Group): boolean => !isHonoured);
  }

  /** For a pin on the latest commit whose pages are known to be held. */
  #confirm(pin: HeldPin<Head>): HeldPin<Head> {
    const { root, kind } = pin;
    if (kind === 'shared') this.#leave(pin);
    const before = this.#lingering.get(kind);
    // A commit may have the number of a lost one, so a snapshot goes by the root itself.
    const isSame =
      kind === 'shared' ? before?.revisionRoot === root : before?.sequence === root.sequence;
    if (before !== undefined && !isSame) this.#setLingering(before, false);
    const group = pin.group ?? this.#enter(pin, kind);
    if (group.pinCount === 1 && this.#mayLinger(kind)) this.#linger(group);
    this.#publishPin(pin, group, true);
    if (pin.isHonoured) this.#guard = { group, header: root };
    return pin;
  }

  #publishPin(pin: HeldPin, group: Group, isConfirmed: boolean): void {
    try {
      if (this.#isPublic(group.kind) || this.#changes?.length) this.#publish(false);
    } catch (error) {
      this.#leave(pin);
      throw error;
    }
    pin.isHonoured &&= this.areHonoured;
    group.isHonoured ||= isConfirmed && pin.isHonoured;
  }

  #mayLinger(kind: PinKind): boolean {
    const isHurried = this.#releases >= LINGER_RELEASES && this.#context.peers.board !== undefined;
    return isHurried && isBriefKind(kind);
  }

  #linger(group: Group): void {
    this.#setLingering(group, true);
    if (this.#timer !== undefined) return;
    lingerers.add(this);
    // It outlasts an early end. Cancelled timers stay until they are due, and pile up in a busy thread.
    this.#timer = this.#context.host.every(LINGER_MS, (): void => {
      this.#stopTimer();
      this.settle();
    });
    this.#timer.unref();
  }

  #stopLingering(): void {
    for (const group of this.#lingering.values()) this.#setLingering(group, false);
  }

  #stopTimer(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    lingerers.delete(this);
  }

  /** The others learn of it with the next list. */
  #setLingering(group: Group, isLingering: boolean): void {
    if (isLingering) this.#lingering.set(group.kind, group);
    else this.#lingering.delete(group.kind);
    group.mark = isLingering ? 'lingering' : undefined;
    group.pinCount += isLingering ? 1 : -1;
    if (group.pinCount === 0) this.#closeGroup(group);
    // A long list takes in the mark only with the pin.
    else if (group.index !== undefined)
      this.#changes?.push({ pin: group, isAdded: false }, { pin: group, isAdded: true });
  }

  #enter(pin: HeldPin, kind: PinKind): Group {
    const group = this.#groups[kind].get(groupKey(pin.root, kind)) ?? this.#openGroup(pin, kind);
    group.pinCount++;
    pin.index = this.#held.push(pin) - 1;
    return (pin.group = group);
  }

  /** Says whether the pin was held. The others learn of it with the next list. */
  #leave(pin: HeldPin): boolean {
    const { group } = pin;
    if (group === undefined) return false;
    pin.group = undefined;
    removeFrom(this.#held, pin.index);
    if (--group.pinCount === 0) this.#closeGroup(group);
    return true;
  }

  #openGroup({ root, sinceMs }: HeldPin, kind: PinKind): Group {
    const group: Group = {
      sequence: root.sequence,
      deep: kind === 'deep',
      sinceMs,
      root: kind === 'shared' ? encodeOffer(root, this.#context.records.addressBytes) : NO_BYTES,
      kind,
      revisionRoot: root,
      pinCount: 0,
      mark: kind === 'following' ? kind : undefined,
      isHonoured: false,
      index: undefined,
    };
    this.#groups[kind].set(groupKey(root, kind), group);
    this.#census.count(group, true);
    if (kind === 'shared') {
      this.#joinable.set(
        root.revision,
        (this.#joinable.get(root.revision) ?? new Set()).add(group),
      );
    }
    if (this.#isPublic(kind)) {
      group.index = this.#listed.push(group) - 1;
      this.#changes?.push({ pin: group, isAdded: true });
    }
    return group;
  }

  #closeGroup(group: Group): void {
    const { kind, revisionRoot, index } = group;
    this.#groups[kind].delete(groupKey(revisionRoot, kind));
    this.#census.count(group, false);
    if (group === this.#guard?.group) this.#guard = undefined;
    if (index === undefined) return;
    const sharing = this.#joinable.get(revisionRoot.revision);
    if (sharing?.delete(group) && sharing.size === 0) this.#joinable.delete(revisionRoot.revision);
    removeFrom(this.#listed, index);
    this.#changes?.push({ pin: group, isAdded: false });
  }

  /** The only writer knows its own pins, and publishes them just for others to see or join. */
  #isPublic(kind: PinKind): boolean {
    return !this.#context.isExclusive || kind === 'shared' || kind === 'deep';
  }

  /** Writes the pins out, unless the others have all that they need to know already. */
  #publish(holdsAll: boolean): void {
    const changes = this.#changes;
    if (this.#isPublished && changes?.length === 0 && holdsAll === this.#holdsAll) return;
    // If the call throws, what the others see is unknown.
    this.#changes = undefined;
    this.#isPublished = this.#context.peers.publish({ pins: this.#listed, holdsAll }, changes);
    if (!this.#isPublished) this.lapses++;
    this.#changes = [];
    this.#holdsAll = holdsAll;
  }
}

function isBriefKind(kind: PinKind): boolean {
  return kind === 'shared' || kind === 'private';
}

/** Fills the gap from the end. */
function removeFrom(list: { index: number | undefined }[], index: number): void {
  const last = list[list.length - 1];
  list[(last.index = index)] = last;
  list.pop();
}

/** A pin holds the pages of a header, and so all the commits in its log. Only a snapshot says which. */
function groupKey(root: LoggedRoot, kind: PinKind): number {
  return kind === 'shared' ? commitNumber(root) : root.sequence;
}
