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
  /** How many of them lay under a damaged branch, and were put back. */
  relinked: number;
  readonly losses: Loss[];
}

/** A new collection, of entries that were found in the file but have no certain place. */
export interface FoundCollection {
  readonly name: string;
  readonly entries: number;
  /** False if they may be outdated or deleted, as the file no longer says which pages are live, or what the log did to them. */
  readonly current: boolean;
  /** The collection that they are from, whose codecs it has. Without one they are raw bytes. */
  readonly from: string | undefined;
  /** Whether an earlier header gave that name and those codecs. It may lack later object shapes. */
  readonly olderHeader: boolean;
}

export interface SalvageReport {
  /** The revision that was copied. */
  readonly revision: number;
  /** Whether the copy is known to equal that revision, and that to be the latest. */
  readonly complete: boolean;
  readonly collections: SalvagedCollection[];
  /** Stretches of the list of collections. Their entries are collections, and their keys names. */
  readonly lostCollections: Loss[];
  /** These entries are also counted among the losses of the place that they came from. */
  readonly lostAndFound: FoundCollection[];
  /** What else is wrong with the file, in sentences. */
  readonly warnings: string[];
}
