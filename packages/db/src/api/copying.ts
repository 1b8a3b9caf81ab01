import type { TaskOptions } from './collection';

export interface BackupOptions extends TaskOptions {
  /** Copies only this revision or tag, packed and in key order, and no history. */
  revision?: number | string;
  /** The copy's page size. By default, the database's own. */
  pageBytes?: number;
  /** Encrypts the copy with this password. By default it opens with the database's own secret. */
  password?: string;
  /** Encrypts the copy with these 32 bytes. */
  key?: Uint8Array;
  /** Writes the copy of an encrypted database in the clear. */
  decrypt?: boolean;
}

export interface BackupResult {
  /** The latest revision in the copy. */
  readonly revision: number;
  /** How many revisions the copy holds, the latest included. */
  readonly revisions: number;
  readonly fileBytes: number;
}

export type CompactOptions = TaskOptions;

export interface CompactResult {
  readonly beforeBytes: number;
  readonly afterBytes: number;
  /** Space that is left in the file for the sake of `heldBy`: their own pages, and gaps below them. */
  readonly heldBytes: number;
  /** What kept pages from being moved or freed. Release these and compact again to gain more. */
  readonly heldBy: {
    readonly tags: readonly string[];
    readonly keptRevisions: number;
    /** Snapshots, iterators, checks and backups, in any thread or process. */
    readonly readers: number;
  };
}
