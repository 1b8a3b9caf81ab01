export interface OpenOptions {
  /** Reads beside whichever thread or process is writing, and never changes the file. */
  readOnly?: boolean;
  /** Whether a missing database is created. By default it is, unless `readOnly`. */
  create?: boolean;
  /** Holds the whole file in memory. `flush()` and `close()` save it atomically. */
  inMemory?: boolean;
  /**
   * `'full'`, the default, syncs each commit before it returns. A `'relaxed'` commit survives a
   * killed process; a power cut may lose those since the last `flush()`, but never the file.
   */
  durability?: 'full' | 'relaxed';
  /** The most memory for cached and uncommitted nodes, taken as needed. 256 MiB by default. */
  cacheBytes?: number;
  /** A power of two from 512 to 65,536; 4,096 by default. An existing file keeps its own. */
  pageBytes?: number;
  /** How many revisions before the latest stay readable. Stored in the file; 0 at first. */
  keepRevisions?: number;
  /** With `'many'`, handles in several threads or processes take turns by transaction. */
  writers?: 'one' | 'many';
  /** How long to wait for another writer before `LOCKED`: 0 by default, 30,000 with `'many'`. */
  lockTimeoutMs?: number;
  /** Encrypts the file with a key derived from this. */
  password?: string;
  /** Encrypts the file with these 32 bytes. */
  key?: Uint8Array;
  /** Removes the file when the database is closed. */
  deleteOnClose?: boolean;
}
