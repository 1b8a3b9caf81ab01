export interface RevisionInfo {
  readonly revision: number;
  /** When it was committed. */
  readonly time: Date;
  readonly tags: readonly string[];
}

export type CommitListener = unknown;
export type Watcher = unknown;
export type ReaderInfo = unknown;
