import type { CollectionKind, Collections, Snapshot } from '@treering/db';
import type { Random } from '../random';
import type { Domain, KeyDomain } from './domains';

/** One entry of the model. A set's value is `true`, and a deque's key is 0. */
export type Row = readonly [key: unknown, value: unknown];

/** Whatever hands out collections: a database, a transaction or a snapshot. */
export type Source = Collections | Snapshot;

/** How one collection was created. */
export interface Spec {
  readonly kind: Kind;
  readonly keys: KeyDomain;
  readonly values: Domain;
  readonly options: object;
  /** The order of its rows. */
  compare(a: Row, b: Row): number;
}

/** One collection in one scope: the real handle beside the model's rows. */
export interface Subject<H> {
  readonly handle: H;
  readonly spec: Spec;
  readonly random: Random;
  /** As they are now. */
  readonly rows: readonly Row[];
  /** Whether this is a transaction, where iterators see edits and many edits are one commit. */
  readonly isTransaction: boolean;
  /** Runs `call`, which must leave the collection with `rows`. */
  change<T>(rows: readonly Row[], call: () => T): T;
  /** Makes some edit, unless this is a snapshot. */
  disturb(): void;
}

/** Calls the database and the model alike, and throws if they disagree. */
export type Move<H> = (subject: Subject<H>) => void;

/** What the run knows of one kind of collection, whose handles are of type `H`. */
export interface Kind<H = unknown> {
  readonly name: CollectionKind;
  drawSpec(random: Random): Spec;
  open(source: Source, name: string, options: object): H;
  /** Everything in the collection, in the model's order. */
  rowsOf(handle: H, spec: Spec): Row[];
  read(subject: Subject<H>): void;
  edit(subject: Subject<H>): void;
  /** Adds many entries, so that trees grow deep. */
  fill(subject: Subject<H>): void;
}

/** A move that makes one of `moves`. */
export function oneOf<H>(...moves: Move<H>[]): Move<H> {
  return (subject: Subject<H>): void => subject.random.pick(moves)(subject);
}

/** A move that makes `move` many times where that is one commit. */
export function repeated<H>(move: Move<H>): Move<H> {
  return (subject: Subject<H>): void => {
    const count = subject.isTransaction ? subject.random.between(5, 120) : 3;
    for (let done = 0; done < count; done++) move(subject);
  };
}
