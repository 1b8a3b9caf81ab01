import type { CollectionKind } from '@treering/store';

/**
 * - `header`: one of the file's two headers is unreadable, or the file is shorter than it says.
 * - `damage`: a record does not match its checksum, or is malformed.
 * - `io`: the device failed to read a record.
 * - `order`: keys are out of order, or not where a search would look for them.
 * - `count`: a reference and its node disagree about the number of entries.
 * - `structure`: a node is at the wrong level, or a reference misdescribes its record.
 * - `revision`: something is newer than what refers to it.
 * - `encoding`: a key, a value or a collection's header does not decode.
 * - `history`: the list of kept revisions and tags contradicts itself.
 * - `ownership`: a page has two owners, or could be reused while it is still needed.
 * - `leak`: pages are neither in use nor free. They waste space and endanger no data.
 */
export type ProblemKind =
  | 'header'
  | 'damage'
  | 'io'
  | 'order'
  | 'count'
  | 'structure'
  | 'revision'
  | 'encoding'
  | 'history'
  | 'ownership'
  | 'leak';

export interface Problem {
  readonly kind: ProblemKind;
  /** One line for people. It repeats the fields below. */
  readonly message: string;
  /** Absent when the problem is in the file's own bookkeeping. */
  readonly collection: string | undefined;
  /** The page's offset in the file, divided by the page size. */
  readonly page: number;
  /** The kept or tagged revision that it was found in. Absent for the latest. */
  readonly revision: number | undefined;
}

export interface CheckResult {
  readonly ok: boolean;
  /** At most 100. */
  readonly problems: Problem[];
  /** Whether the check stopped early because there are more problems than it lists. */
  readonly truncated: boolean;
}

export interface CollectionStats {
  readonly name: string;
  readonly kind: CollectionKind;
  readonly entries: number;
  /** The nodes on the longest path from the root to a leaf; 0 when it is empty. */
  readonly depth: number;
  /** The share of its leaves' room that is in use, from 0 to 1. */
  readonly fill: number;
  /** Of the pages that its nodes and large values take. */
  readonly bytes: number;
}

/** Every page after the headers is exactly one of these. */
export interface PageStats {
  /** Part of the latest revision, or of the file's bookkeeping. */
  readonly live: number;
  /** Replaced, but still held for a snapshot, a kept revision, a tag or the previous commit. */
  readonly waiting: number;
  readonly free: number;
}

/** The counts are of this handle, since it was opened. */
export interface CacheStats {
  /** Steps from a cached node to a child that it still links to are not counted. */
  readonly hits: number;
  readonly misses: number;
  readonly bytes: number;
  readonly limitBytes: number;
  /** Nodes and values read from the device, not counting those that `check` and `stats` read. */
  readonly recordsRead: number;
}

export interface Stats {
  /** The revision that the figures describe. */
  readonly revision: number;
  readonly fileBytes: number;
  readonly pageBytes: number;
  readonly pages: PageStats;
  /** By name. */
  readonly collections: CollectionStats[];
  readonly cache: CacheStats;
}
