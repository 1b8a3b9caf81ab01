import { NO_BYTES } from '@treering/core';
import type { Host } from '../host/host';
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
  pinCount: number;
  /** Whether any of its pins has been. */
  isHonoured: boolean;
  /** Its place in the published list, unless it is in none. */
  index: number | undefined;
}

/** After so many commits have slipped between its two looks, a reader holds everything instead. */
const EXACT_ATTEMPTS = 3;

export interface PinContext {
  readonly host: Host;
  readonly peers: Peers;
  readonly records: RecordReader;
  /** Whether no other handle can commit, so that the latest header cannot change under us. */
  readonly isExclusive: boolean;
  readonly latest: () => Head;
}

/** This handle's pins, and the protocol that makes a writer elsewhere see them in time. */
export class Pins {
  readonly #context: PinContext;
  readonly #held: Map<HeldPin, Group> = new Map();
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

  constructor(context: PinContext) {
    this.#context = context;
  }

  get isEmpty(): boolean {
    return this.#held.size === 0;
  }

  /** False where a writer elsewhere cannot learn of this handle's pins. */
  get areHonoured(): boolean {
    return this.#context.isExclusive || this.#isPublished;
  }

  get held(): Iterable<HeldPin> {
    return this.#held.keys();
  }

  /** The commits that this handle's iterators hold, by sequence. */
  get iterated(): ReadonlyMap<number, unknown> {
    return this.#groups.private;
  }

  holds(pin: HeldPin): boolean {
    return this.#held.has(pin);
  }

  /**
   * Publishes first and rechecks the header after. If the header is still the same, the next one is
   * written after our pin, and the survey that could free these pages comes later still.
   */
  pinLatest(kind: PinKind): HeldPin<Head> {
    const { latest, isExclusive } = this.#context;
    let header = latest();
    if (isExclusive)
      return this.#add(new HeldPin(header, kind, this.#context.host.time()), kind, true);
    for (let attempt = 0; attempt < EXACT_ATTEMPTS; attempt++) {
      // Until the header is rechecked, the pages may be gone already, so nobody may join the pin.
      const pin = this.#add(
        new HeldPin(header, kind, this.#context.host.time()),
        kind === 'shared' ? 'private' : kind,
        false,
      );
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
    try {
      if (!isExclusive) this.#publish(true);
      const wasAllHeld = this.areHonoured;
      const newest = latest();
      const root = choose(newest);
      // Pages that were unguarded at any time may be gone, however well they are pinned from now on.
      const wasGuarded = wasAllHeld && (Object.is(root, newest) || !this.#isHeldOnlyUnseen(root));
      const pin = new HeldPin(root, kind, this.#context.host.time());
      pin.isHonoured = wasGuarded;
      return this.#add(pin, kind, true);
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
    if (this.#leave(pin) && this.#isPublic(pin.kind)) this.#publish(false);
  }

  /** For a handle that is closing, whose published pins end with it. */
  forgetAll(): void {
    this.#held.clear();
  }

  /** Valid until a pin is next taken or released. */
  survey(synced: Header, latest: Header): Census {
    const keepsHistory = synced.sequence < latest.sequence && synced.history !== undefined;
    return this.#census.update(this.#context.peers.scan(true), synced.sequence, keepsHistory);
  }

  #isHeldOnlyUnseen(root: LoggedRoot): boolean {
    const kinds = Object.keys(this.#groups) as PinKind[];
    const groups = kinds.flatMap((kind) => this.#groups[kind].get(groupKey(root, kind)) ?? []);
    return groups.length > 0 && groups.every(({ isHonoured }: Group): boolean => !isHonoured);
  }

  #add<Root extends LoggedRoot>(
    pin: HeldPin<Root>,
    kind: PinKind,
    isConfirmed: boolean,
  ): HeldPin<Root> {
    const group = this.#enter(pin, kind);
    try {
      if (this.#isPublic(kind)) this.#publish(false);
    } catch (error) {
      this.#leave(pin);
      throw error;
    }
    pin.isHonoured &&= this.areHonoured;
    group.isHonoured ||= isConfirmed && pin.isHonoured;
    return pin;
  }

  #confirm(pin: HeldPin<Head>): HeldPin<Head> {
    if (pin.kind === 'shared') this.#leave(pin);
    const group = this.#held.get(pin) ?? this.#enter(pin, pin.kind);
    group.isHonoured ||= pin.isHonoured;
    this.#publish(false);
    return pin;
  }

  #enter(pin: HeldPin, kind: PinKind): Group {
    const group = this.#groups[kind].get(groupKey(pin.root, kind)) ?? this.#openGroup(pin, kind);
    group.pinCount++;
    this.#held.set(pin, group);
    return group;
  }

  /** Says whether the pin was held. The others learn of it with the next list. */
  #leave(pin: HeldPin): boolean {
    const group = this.#held.get(pin);
    if (group === undefined) return false;
    this.#held.delete(pin);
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
    if (index === undefined) return;
    const sharing = this.#joinable.get(revisionRoot.revision);
    if (sharing?.delete(group) && sharing.size === 0) this.#joinable.delete(revisionRoot.revision);
    const last = this.#listed[this.#listed.length - 1];
    this.#listed[(last.index = index)] = last;
    this.#listed.pop();
    this.#changes?.push({ pin: group, isAdded: false });
  }

  /** The only writer knows its own pins, and publishes them just for others to see or join. */
  #isPublic(kind: PinKind): boolean {
    return !this.#context.isExclusive || kind === 'shared' || kind === 'deep';
  }

  /** Writes the pins out, unless the others have all that they need to know already. */
  #publish(holdsAll: boolean): void {
    const { peers, isExclusive } = this.#context;
    const changes = this.#changes;
    if (this.#isPublished && changes?.length === 0 && holdsAll === this.#holdsAll) return;
    const following = isExclusive ? [] : [...this.#groups.following.keys()];
    // If the call throws, what the others see is unknown.
    this.#changes = undefined;
    this.#isPublished = peers.publish({ pins: this.#listed, holdsAll, following }, changes);
    this.#changes = [];
    this.#holdsAll = holdsAll;
  }
}

/** A pin holds the pages of a header, and so all the commits in its log. Only a snapshot says which. */
function groupKey(root: LoggedRoot, kind: PinKind): number {
  return kind === 'shared' ? commitNumber(root) : root.sequence;
}
