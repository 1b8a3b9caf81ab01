import {
  type Address,
  type ByteSpan,
  corrupt,
  Editor,
  NO_BYTES,
  renderValue,
  type Rewriter,
  spanOf,
  type Tree,
} from '@treering/core';
import { type DraftContext, PageDraft, ValueSink } from '../graph/page-draft';
import type { Overlay } from '../log/overlay';
import { commitNumber, type Head, type Logged } from '../log/replay';
import { inlineLimit } from '../pages/large-values';
import type { NodeStore } from '../pages/node-store';
import { encodeCollectionName, type RevisionRoot, type Root, rootOf } from '../pages/root';
import {
  type AlgorithmOf,
  CatalogTree,
  type CollectionSpec,
  encodeCollectionHeader,
  OpenCollection,
} from '../revisions/catalog';
import { findKept, noSuchRevision } from '../revisions/lookup';
import type { HeldPin } from '../sharing/pins';
import { ChangedCollections } from './changed-collections';
import { largestEntryBytes } from './checkpoint';
import type { LoggedEdits } from './logged-edits';
import { restoreCatalog } from './restore';

/** Even with no cache, a transaction keeps a few paths in memory instead of writing each edit. */
const MIN_UNSTORED_NODES = 16;
/** The rest of the cache stays free for the nodes that edits must read. */
const UNSTORED_SHARE = 7 / 8;
/** The catalog's leaf and the commit's own record. */
const COMMIT_OVERHEAD_PAGES = 2;

/** Takes entries in the order of their stored keys, and packs them into the collection. */
export interface Loader {
  set(key: ByteSpan, value: ByteSpan): void;
  finish(): void;
}

/** A longer range is deleted in the tree, where whole subtrees go at once. */
const MOST_LOGGED_DELETES = 256;
/** What an edit takes in the log beside its key and its value, roughly. */
const EDIT_BYTES = 4;

/** Stands in `tags` for the commit that sets the tag. */
export const THIS_COMMIT = 'this commit';

export interface TransactionContext {
  readonly nodes: NodeStore;
  readonly algorithmOf: AlgorithmOf;
  /** Gets the free list ready. A transaction that only the log records never calls it. */
  preparePages(): DraftContext;
  /** Absent unless its edits may go to the base's log. */
  readonly edits?: LoggedEdits;
}

interface Pages {
  readonly context: DraftContext;
  readonly draft: PageDraft;
  readonly editor: Editor;
}

/**
 * The next revision's collections while they are being written. Edits go to the overlays for as long
 * as the log could hold them. The first that it could not merges the overlays, and goes to the tree.
 */
export class PageTransaction {
  /** The commit that it builds on. */
  readonly base: Head;
  readonly sequence: number;
  readonly catalog: CatalogTree;
  readonly edits: LoggedEdits | undefined;
  /** Tags to set or, without a root, to remove. Savepoints do not undo these. */
  readonly tags: Map<string, RevisionRoot | typeof THIS_COMMIT | undefined> = new Map();
  keepRevisions: number;
  /** Set by upkeep that moves pages but changes no data, so the revision number stays. */
  isUpkeep: boolean = false;
  /** For upkeep that brings a replica up to date: what its header takes over from the source. */
  adopted: Pick<Head, 'revision' | 'timeMs' | 'origin'> | undefined = undefined;
  /** For upkeep that only merges a part of the log into the trees. */
  isSlice: boolean = false;
  /** For compaction: a commit that would end the file past this page is given up. */
  endLimitPage: number = Infinity;
  /** Set once it has been committed or rolled back. */
  isOver: boolean = false;
  readonly #context: TransactionContext;
  #pages: Pages | undefined = undefined;
  /** How much more an entry of the log could hold, whether or not there is a log. */
  #roomBytes: number;
  #openEdits: number = 0;
  /** Each puts back what stood when it began. */
  readonly #savepoints: (() => void)[] = [];
  readonly #changed: ChangedCollections;

  constructor(context: TransactionContext, base: Head) {
    this.#context = context;
    this.base = base;
    this.sequence = commitNumber(base) + 1;
    this.keepRevisions = base.keepRevisions;
    this.catalog = new CatalogTree(context.nodes, context.algorithmOf, base);
    this.edits = context.edits;
    this.#changed = new ChangedCollections(this.catalog, base.catalog, this.edits);
    this.#roomBytes = largestEntryBytes(base);
  }

  get draft(): PageDraft {
    return this.#enterPages().draft;
  }

  get editor(): Editor {
    return this.#enterPages().editor;
  }

  /** Whether an edit failed halfway, so that the trees cannot be trusted. */
  get isBroken(): boolean {
    return this.#openEdits > 0 || (this.#pages?.draft.openEdits ?? 0) > 0;
  }

  /** Whether it has touched nothing but collections. */
  get isOnlyData(): boolean {
    return !this.isUpkeep && this.tags.size === 0 && this.keepRevisions === this.base.keepRevisions;
  }

  /** Whether a log could hold all that it has done. */
  get isSmall(): boolean {
    return this.#roomBytes >= 0 && !this.isUpkeep;
  }

  /** Called between edits. When memory runs short, it writes the new nodes out early. */
  relieveMemory(): void {
    const { draft } = this;
    const { cache, records } = draft.nodes;
    const limitBytes = Math.max(
      cache.limitBytes * UNSTORED_SHARE,
      records.pageBytes * MIN_UNSTORED_NODES,
    );
    if (draft.unstoredBytes > limitBytes) draft.asOneEdit((): void => this.#storeTrees());
    cache.draftBytes = draft.unstoredBytes;
  }

  asOneEdit(edits: () => void): void {
    this.#openEdits++;
    edits();
    this.#openEdits--;
  }

  set(collection: OpenCollection, key: ByteSpan, value: ByteSpan): boolean {
    const edits = this.#route(collection, key.length, value.length);
    if (edits !== undefined) return !edits.edit(collection, key, value);
    const { algorithm, tree } = collection;
    const payload = this.draft.payloadFor(value);
    if (!payload.external) return algorithm.put(this, tree, key, payload);
    // Should the edit fail, nothing would link to the pages just written.
    return this.draft.asOneEdit((): boolean => algorithm.put(this, tree, key, payload));
  }

  delete(collection: OpenCollection, key: ByteSpan): boolean {
    const edits = this.#route(collection, key.length, 0);
    if (edits !== undefined) return edits.edit(collection, key, undefined);
    return collection.algorithm.remove(this, collection.tree, key);
  }

  deleteRange(collection: OpenCollection, from: number, to: number): void {
    if (from >= to) return;
    if (to - from > MOST_LOGGED_DELETES) this.#roomBytes = -1;
    if (!this.#route(collection, 0, 0)) return this.editor.removeBetween(collection.tree, from, to);
    const cursor = collection.entries.cursor();
    const keys = Array.from({ length: to - from }, (_, index: number) =>
      cursor.moveTo(from + index).leaf.key(cursor.index),
    );
    this.asOneEdit((): void =>
      keys.forEach((key: Uint8Array) => this.delete(collection, spanOf(key))),
    );
  }

  beginValue(): ValueSink {
    this.leaveLog();
    return new ValueSink(this.draft);
  }

  setStreamed(collection: OpenCollection, key: ByteSpan, value: ValueSink): void {
    const { algorithm, tree } = collection;
    this.leaveLog();
    // A comparator that throws does so here, where it does the transaction no harm.
    collection.find(key);
    this.draft.asOneEdit((): boolean => algorithm.put(this, tree, key, value.finish()));
  }

  beginLoad({ algorithm, tree }: OpenCollection, fill?: number): Loader {
    this.leaveLog();
    const { draft } = this;
    // Not before the first entry, so that a load of nothing changes nothing.
    let rewriter: Rewriter | undefined;
    return {
      set: (key: ByteSpan, value: ByteSpan): void =>
        (rewriter ??= algorithm.rewriter(this, tree, fill)).put(key, draft.payloadFor(value)),
      finish: (): void => void rewriter?.finish(),
    };
  }

  /**
   * A revision that only a snapshot holds cannot be tagged. The last synced header would not know of
   * it, and so could not keep its pages for a recovery that brings the tag back.
   */
  tag(name: string, given?: number | string): number {
    const wanted = given ?? this.base.revision;
    const { nodes } = this.#context;
    const root = findKept(nodes, this.base, wanted);
    if (root === undefined) throw noSuchRevision(nodes, this.base, wanted);
    this.leaveLog();
    // Only the trees of a full checkpoint are a whole revision, and a tag changes no data.
    this.tags.set(name, root === this.base && this.base.logged ? THIS_COMMIT : root);
    return root.revision;
  }

  untag(name: string): boolean {
    const exists = findKept(this.#context.nodes, this.base, name) !== undefined;
    if (!exists) return false;
    this.leaveLog();
    this.tags.set(name, undefined);
    return true;
  }

  restore({ root }: HeldPin): void {
    this.leaveLog();
    restoreCatalog(this, root);
  }

  create(name: string, spec: CollectionSpec): OpenCollection {
    this.leaveLog();
    const header = { spec, revision: 0, root: undefined, shapes: NO_BYTES };
    const collection = new OpenCollection(this.catalog, name, header);
    this.#enter(name, collection);
    return collection;
  }

  drop(name: string, collection: OpenCollection): void {
    // Its logged edits need no merging, which a damaged tree would not even allow.
    collection.overlay = undefined;
    this.leaveLog();
    this.draft.asOneEdit((): void => {
      this.editor.clear(collection.tree);
      this.#leave(name);
    });
  }

  rename(from: string, to: string, collection: OpenCollection): void {
    this.leaveLog();
    this.draft.asOneEdit((): void => {
      this.#leave(from);
      this.#enter(to, collection);
    });
  }

  /** Nodes made before this are no longer edited in place. */
  beginSavepoint(): void {
    const restoreCollections = this.#changed.save();
    const [openEdits, openDraftEdits] = [this.#openEdits, this.#pages?.draft.openEdits ?? 0];
    this.#savepoints.push((): void => {
      restoreCollections();
      this.#openEdits = openEdits;
      if (this.#pages !== undefined) this.#pages.draft.openEdits = openDraftEdits;
    });
    this.edits?.beginSavepoint();
    this.#pages?.draft.beginLayer();
  }

  releaseSavepoint(): void {
    this.#savepoints.pop();
    this.edits?.releaseSavepoint();
    this.#pages?.draft.mergeLayer();
  }

  rollbackSavepoint(): void {
    if (this.isOver) return;
    const restore = this.#savepoints.pop();
    if (restore === undefined) throw new Error('no savepoint is open');
    restore();
    this.edits?.rollbackSavepoint();
    this.#pages?.draft.dropLayer();
  }

  /** Gives back every page that it took. */
  abandonPages(): void {
    this.#pages?.draft.abandon();
    this.#pages = undefined;
  }

  /** Makes this commit a full checkpoint, if there is a log, and one that no log could hold. */
  leaveLog(): void {
    const isLogged = this.catalog.logged !== undefined;
    this.#roomBytes = -1;
    this.#useTrees();
    // What follows may go by addresses. An edit does not, and would write the same leaves again.
    if (isLogged) this.asOneEdit((): void => this.#storeTrees());
  }

  /** Applies logged edits to a tree from a key on, and returns the first key left once `isEnough`. */
  merge(
    { algorithm, tree }: OpenCollection,
    overlay: Overlay,
    from?: Uint8Array,
    isEnough?: () => boolean,
  ): Uint8Array | undefined {
    for (const [key, value] of overlay.from(from)) {
      if (isEnough?.()) return key.copy();
      this.relieveMemory();
      if (value === undefined) algorithm.remove(this, tree, key);
      else algorithm.put(this, tree, key, this.draft.payloadFor(value));
    }
    return undefined;
  }

  /** The collections that have an overlay. */
  openLogged(): [OpenCollection, Overlay][] {
    const { catalog } = this;
    for (const name of catalog.logged?.overlays.keys() ?? []) {
      if (!catalog.find(name))
        throw corrupt(`the log has edits of ${renderValue(name)}, which does not exist`);
    }
    return [...catalog.opened.values()].flatMap(
      (collection: OpenCollection): [OpenCollection, Overlay][] =>
        collection.overlay ? [[collection, collection.overlay]] : [],
    );
  }

  get changesData(): boolean {
    return !this.#changed.isEmpty;
  }

  /** Writes the collections, then their headers, then the catalog, whose root it returns. */
  storeCatalog(revision: number): Root | undefined {
    const { draft, catalog } = this;
    const headers: [string, OpenCollection, number][] = [];
    for (const [name, collection] of catalog.opened) {
      const isChanged = this.#changed.has(name, collection);
      if (!isChanged && !this.#changed.mayBeMerged(collection)) continue;
      headers.push([
        name,
        collection,
        isChanged && !this.isUpkeep ? revision : collection.revision,
      ]);
    }
    this.#plan();
    draft.store(this.#collectionTrees());
    for (const [name, { spec, tree, shapes }, revision] of headers) {
      this.putHeader(
        name,
        encodeCollectionHeader({ spec, revision, root: rootOf(tree), shapes }, draft.addressBytes),
      );
    }
    draft.store([catalog.tree]);
    return rootOf(catalog.tree);
  }

  putHeader(name: string, header: Uint8Array): void {
    const payload = this.draft.payloadFor(spanOf(header));
    this.editor.put(this.catalog.tree, spanOf(encodeCollectionName(name)), payload);
  }

  /** The overlays if they can take an edit of this size; if not, the trees are made ready for it. */
  #route({ spec }: OpenCollection, keyBytes: number, valueBytes: number): LoggedEdits | undefined {
    if (this.#roomBytes >= 0) {
      const isLoggable =
        !spec.customKeyOrder &&
        !spec.customValueOrder &&
        valueBytes <= inlineLimit(this.#context.nodes.records);
      this.#roomBytes = isLoggable ? this.#roomBytes - keyBytes - valueBytes - EDIT_BYTES : -1;
      if (this.#roomBytes >= 0 && this.edits !== undefined) return this.edits;
    }
    this.#useTrees();
    return undefined;
  }

  #useTrees(): void {
    const { logged } = this.catalog;
    if (logged !== undefined) this.asOneEdit((): void => this.#mergeAll(logged));
    this.relieveMemory();
  }

  #mergeAll({ header, segments }: Logged): void {
    const collections = this.openLogged();
    for (const [collection, overlay] of collections) {
      this.merge(collection, overlay);
      collection.overlay = undefined;
    }
    this.#changed.noteMerged(collections.map(([each]) => each));
    this.catalog.logged = undefined;
    for (const segment of segments) this.draft.retireSegment(segment);
    this.draft.retireRecord(header.log as Address);
  }

  #enterPages(): Pages {
    if (this.#pages !== undefined) return this.#pages;
    const context = this.#context.preparePages();
    const draft = new PageDraft(context, this.sequence, false);
    this.#savepoints.forEach((): void => draft.beginLayer());
    return (this.#pages = { context, draft, editor: new Editor(draft) });
  }

  #storeTrees(): void {
    this.#plan();
    this.draft.store([...this.#collectionTrees(), this.catalog.tree]);
  }

  #plan(): void {
    const { context, draft } = this.#enterPages();
    const pageCount = Math.floor(draft.unstoredBytes / context.nodes.records.pageBytes);
    context.freeList.allocator.plan(pageCount + COMMIT_OVERHEAD_PAGES);
  }

  #collectionTrees(): Tree[] {
    return Array.from(this.catalog.opened.values(), ({ tree }: OpenCollection): Tree => tree);
  }

  #enter(name: string, collection: OpenCollection): void {
    this.putHeader(name, NO_BYTES);
    this.#changed.enter(name, collection);
  }

  #leave(name: string): void {
    this.editor.remove(this.catalog.tree, spanOf(encodeCollectionName(name)));
    this.#changed.leave(name);
  }
}
