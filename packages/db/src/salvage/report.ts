import type { CollectionKind } from '@treering/store';

/** Entries of the latest revision that could not be read. They lay next to each other. */
export interface Loss {
  entries: number;
  /** The damaged pages that led to them. */
  readonly pages: number[];
  /** Their readable neighbours; absent at either end, and in hashed collections. A deque has indexes. */
  after?: unknown;
  before?: unknown;
  /** Known only where a large value is lost and its leaf is not. */
  key?: unknown;
  /** What was put in their place from earlier revisions. It may be outdated, or since deleted. */
  readonly older: { readonly revision: number; entries: number }[];
}

export interface SalvagedCollection {
  readonly name: string;
  readonly kind: CollectionKind;
  /** Set if the collection's header is lost, so that all of it comes from this earlier revision. */
  readonly olderRevision: number | undefined;
  /** In the copy, older ones included. */
  entries: number;
  /** How many of them were reached through the remains of a damaged branch. */
  relinked: number;
  readonly losses: Loss[];
}

export interface SalvageReport {
  /** The revision that was copied. */
  readonly revision: number;
  /** Whether the copy is known to equal that revision, and that to be the latest. */
  readonly complete: boolean;
  readonly collections: SalvagedCollection[];
  /** Stretches of the list of collections. Their entries are collections, and their keys names. */
  readonly lostCollections: Loss[];
  /** What else is wrong with the file, in sentences. */
  readonly warnings: string[];
}
