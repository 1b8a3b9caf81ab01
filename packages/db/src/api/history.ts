import type { Snapshot } from './database';

export interface RevisionInfo {
  readonly revision: number;
  /** When it was committed. */
  readonly time: Date;
  readonly tags: readonly string[];
}

/**
 * One commit, or several merged. Both snapshots are open until the listener returns or its promise
 * settles. Each call's `from` is the revision of the previous call's `to`.
 */
export interface Commit {
  readonly from: Snapshot;
  readonly to: Snapshot;
}

/** It is never called again before its promise has settled. */
export type CommitListener = (commit: Commit) => unknown;

export interface Watcher extends Disposable {
  /** Ends the calls. Closing the database does so too. */
  close(): void;
  /** Lets the process exit even though other handles may still commit. */
  unref(): this;
}

/**
 * - `snapshot`: an open snapshot.
 * - `iterator`: an iterator, cursor, stream or watcher outside any snapshot.
 * - `upkeep`: a check, a backup or the like, which reads the whole file.
 * - `all`: a handle in the moment of choosing a revision, or one whose pins cannot be read.
 * - `kept`: a revision within `keepRevisions`.
 * - `tag`: a tagged revision.
 * - `synced`: the last synced commit, while relaxed commits have followed it.
 */
export type ReaderKind = 'snapshot' | 'iterator' | 'upkeep' | 'all' | 'kept' | 'tag' | 'synced';

/** Something that keeps a revision's pages from being reused. */
export interface ReaderInfo {
  readonly kind: ReaderKind;
  /** Absent where another handle has not published it, as for its iterators. */
  readonly revision: number | undefined;
  /** The name of a `tag`. */
  readonly tag: string | undefined;
  /** This handle, the file itself, or a handle elsewhere, with the ids that it knows itself by. */
  readonly owner: 'self' | 'file' | { readonly processId: number; readonly threadId: number };
  /** Since the pin was taken or, for the file's own, since the commit. Absent if that is unknown. */
  readonly ageMs: number | undefined;
  /** The replaced pages that it can still see. Pages that several can see count for each. */
  readonly heldBytes: number;
}
