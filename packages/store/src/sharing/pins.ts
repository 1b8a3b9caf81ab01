import { NO_BYTES } from '@treering/core';
import { type Header, isSameCommit, type RevisionRoot } from '../records/header';
import { decodeRevisionRoot, encodeRevisionRoot } from '../revisions/revision-root';
import type { Peers, PublishedPin } from './peers';

/**
 * - `private`: for an iterator; no other handle can join it.
 * - `shared`: for a snapshot, which any handle may join by its revision number.
 * - `deep`: also holds the commit's history and bookkeeping, for a check or a backup.
 */
export type PinKind = 'private' | 'shared' | 'deep';

/** Keeps the pages of one revision from being reused. */
export class Pin<Root extends RevisionRoot = RevisionRoot> {
  readonly root: Root;
  readonly kind: PinKind;
  readonly sinceMs: number = Date.now();
  /** False if the writer cannot know of it, as on a read-only file system. */
  isHonoured: boolean = true;
  /** Until the header is rechecked, its pages may be gone already, so nobody may join it. */
  isConfirmed: boolean = false;

  constructor(root: Root, kind: PinKind) {
    this.root = root;
    this.kind = kind;
  }
}

/** Every pin that the writer must respect, as sequence numbers. */
export interface PinSurvey {
  readonly all: readonly number[];
  readonly deep: readonly number[];
  /** Older headers than the latest may still name kept revisions and tags below this sequence. */
  readonly historyHeldBelow: number;
  readonly holdsAll: boolean;
}

/** After so many commits have slipped between its two looks, a reader holds everything instead. */
const EXACT_ATTEMPTS = 3;

export interface PinContext {
  readonly peers: Peers;
  readonly addressBytes: number;
  /** Whether no other handle can commit, so that the latest header cannot change under us. */
  readonly isExclusive: boolean;
  readonly latest: () => Header;
}

/** This handle's pins, and the protocol that makes a writer elsewhere see them in time. */
export class Pins {
  readonly #context: PinContext;
  readonly #held: Set<Pin> = new Set();
  #publishedKey: string = '';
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

  get held(): Iterable<Pin> {
    return this.#held;
  }

  holds(pin: Pin): boolean {
    return this.#held.has(pin);
  }

  /**
   * Publishes first and rechecks the header after. If the header is still the same, the next one is
   * written after our pin, and the survey that could free these pages comes later still.
   */
  pinLatest(kind: PinKind): Pin<Header> {
    const { latest, isExclusive } = this.#context;
    let header = latest();
    if (isExclusive) return this.#add(header, kind, true);
    for (let attempt = 0; attempt < EXACT_ATTEMPTS; attempt++) {
      const pin = this.#add(header, kind, false);
      try {
        const before = header;
        header = latest();
        pin.isConfirmed = isSameCommit(before, header);
        if (pin.isConfirmed) this.#publish(false);
      } catch (error) {
        this.release(pin);
        throw error;
      }
      if (pin.isConfirmed) return pin;
      this.#held.delete(pin);
    }
    return this.pinChosen(kind, (newest: Header): Header => newest);
  }

  /** Holds every revision while `choose` picks one, so this succeeds however busy the writer is. */
  pinChosen<Root extends RevisionRoot>(kind: PinKind, choose: (latest: Header) => Root): Pin<Root> {
    const { latest, isExclusive } = this.#context;
    try {
      if (!isExclusive) this.#publish(true);
      const wasAllHeld = this.areHonoured;
      const newest = latest();
      const root = choose(newest);
      // Pages that were unguarded at any time may be gone, however well they are pinned from now on.
      const wasGuarded = wasAllHeld && (Object.is(root, newest) || !this.#isHeldOnlyUnseen(root));
      const pin = this.#add(root, kind, true);
      pin.isHonoured &&= wasGuarded;
      return pin;
    } finally {
      this.#publish(false);
    }
  }

  /** The revisions that snapshots hold open, here or elsewhere. To join one, call it in `choose`. */
  joinable(): RevisionRoot[] {
    const { peers, addressBytes } = this.#context;
    // The holder may let go right after our look. This makes a survey that overlaps it look again.
    peers.announceJoin();
    const roots = [...this.#held].filter(isJoinable).map(({ root }: Pin): RevisionRoot => root);
    for (const { pins } of peers.scan()) {
      for (const { root } of pins) {
        if (root.length > 0) roots.push(decodeRevisionRoot(root, addressBytes));
      }
    }
    return roots;
  }

  release(pin: Pin): void {
    if (this.#held.delete(pin) && this.#isPublic(pin)) this.#publish(false);
  }

  /** For a handle that is closing, whose published pins end with it. */
  forgetAll(): void {
    this.#held.clear();
  }

  /** The last synced commit is a deep pin too: a power cut may bring it back. */
  survey(synced: Header, latest: Header): PinSurvey {
    const all = new Set([synced.sequence]);
    const deep = new Set(all);
    const keepsHistory = synced.sequence < latest.sequence && synced.history !== undefined;
    let historyHeldBelow = keepsHistory ? synced.sequence : 0;
    const note = (sequence: number, isDeep: boolean): void => {
      all.add(sequence);
      if (!isDeep) return;
      deep.add(sequence);
      historyHeldBelow = Math.max(historyHeldBelow, sequence);
    };

    let holdsAll = false;
    for (const { root, kind } of this.#held) note(root.sequence, kind === 'deep');
    for (const peer of this.#context.peers.scan()) {
      holdsAll ||= peer.holdsAll;
      for (const pin of peer.pins) note(pin.sequence, pin.deep);
    }
    return { all: [...all], deep: [...deep], historyHeldBelow, holdsAll };
  }

  #isHeldOnlyUnseen(root: RevisionRoot): boolean {
    const pins = [...this.#held].filter((pin: Pin): boolean => pin.root === root);
    return pins.length > 0 && pins.every(({ isHonoured }: Pin): boolean => !isHonoured);
  }

  #add<Root extends RevisionRoot>(root: Root, kind: PinKind, isConfirmed: boolean): Pin<Root> {
    const pin = new Pin(root, kind);
    pin.isConfirmed = isConfirmed;
    this.#held.add(pin);
    try {
      if (this.#isPublic(pin)) this.#publish(false);
    } catch (error) {
      this.#held.delete(pin);
      throw error;
    }
    pin.isHonoured = this.areHonoured;
    return pin;
  }

  /** The only writer knows its own pins, and publishes them just for others to see or join. */
  #isPublic(pin: Pin): boolean {
    return !this.#context.isExclusive || pin.kind !== 'private';
  }

  /** Writes the pins out, unless the others have all that they need to know already. */
  #publish(holdsAll: boolean): void {
    const distinct = new Map<string, Pin>();
    for (const pin of this.#held) {
      const key = `${pin.root.sequence}${pin.kind === 'deep' ? 'd' : ''}${isJoinable(pin) ? 'j' : ''}`;
      if (this.#isPublic(pin) && !distinct.has(key)) distinct.set(key, pin);
    }
    const key = [...distinct.keys()].join() + (holdsAll ? '*' : '');
    if (key === this.#publishedKey) return;
    const pins = Array.from(distinct.values(), (pin: Pin): PublishedPin => this.#describe(pin));
    // If the write fails, what the others see is unknown.
    this.#publishedKey = '?';
    this.#isPublished = this.#context.peers.publish({ pins, holdsAll });
    if (this.#isPublished) this.#publishedKey = key;
  }

  #describe(pin: Pin): PublishedPin {
    return {
      sequence: pin.root.sequence,
      deep: pin.kind === 'deep',
      sinceMs: pin.sinceMs,
      root: isJoinable(pin) ? encodeRevisionRoot(pin.root, this.#context.addressBytes) : NO_BYTES,
    };
  }
}

function isJoinable(pin: Pin): boolean {
  return pin.kind === 'shared' && pin.isConfirmed;
}
