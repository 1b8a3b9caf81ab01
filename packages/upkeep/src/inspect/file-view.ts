import type { CollectionKind } from '@treering/store';

export interface InspectOptions {
  /** Shows the collections of this kept revision or tag. The pages are always the latest's. */
  revision?: number | string | undefined;
  password?: string | undefined;
  key?: Uint8Array | undefined;
}

/** How a database file is laid out, as plain data. */
export interface FileView {
  readonly formatVersion: number;
  readonly pageBytes: number;
  readonly encrypted: boolean;
  /** The two slots, in the order of the file. A damaged one is `undefined`. */
  readonly headers: (HeaderView | undefined)[];
  /** Every page up to the last one in use, by its number. */
  readonly pages: PageView[];
  /** The revision whose collections are shown. */
  readonly revision: number;
  readonly collections: CollectionView[];
}

export interface HeaderView {
  /** Counts every commit, tags and compaction included. */
  readonly commit: number;
  /** Counts the commits that changed data. */
  readonly revision: number;
  readonly time: Date;
  /** Whether it was written by a clean close. */
  readonly clean: boolean;
}

export interface PageView {
  /**
   * - `header`: part of the two header slots.
   * - `live`: the latest commit uses it.
   * - `waiting`: it has been replaced, but a snapshot, a kept revision or recovery may need it.
   * - `free`: the next commit may overwrite it.
   */
  readonly state: 'header' | 'live' | 'waiting' | 'free';
  /** The collection that a live page belongs to. The file's own bookkeeping has none. */
  readonly collection?: string;
  /** The commit that wrote a live page. */
  readonly commit?: number;
}

export interface CollectionView {
  readonly name: string;
  readonly kind: CollectionKind;
  readonly size: number;
  /** The revision that last changed it. */
  readonly revision: number;
  /** The ids of its codecs. A set has no value codec, and a deque no key codec. */
  readonly keyCodec: string | undefined;
  readonly valueCodec: string | undefined;
  /** An empty collection has none. */
  readonly root: NodeView | undefined;
}

/** Two revisions share a node if both its `page` and its `commit` are the same. */
export interface NodeView {
  /** In a hash map or hash set, a leaf is a bucket. */
  readonly kind: 'leaf' | 'branch' | 'directory';
  /** Its first page, or 0 if it has edits that are still in the log, and so no page yet. */
  readonly page: number;
  /** The commit that wrote it: the revision number stamped in the node. */
  readonly commit: number;
  /** Leaves are level 0, and levels fall on the way down. */
  readonly level: number;
  /** The entries at or below it. */
  readonly size: number;
  readonly sizeBytes: number;
  /**
   * As stored. In the leaves of a tree or tree set, the key codec decodes them. A branch has one
   * separator, often a shortened key, before each child but the first.
   */
  readonly keys: Uint8Array[];
  readonly children: NodeView[];
}
