import {
  type ByteSpan,
  Editor,
  NO_BYTES,
  type Node,
  sameAddress,
  spanOf,
  type Tree,
} from '@treering/core';
import { type DraftContext, PageDraft, ValueSink } from '../graph/page-draft';
import type { Header } from '../pages/header';
import { type RevisionRoot, type Root, rootOf } from '../pages/root';
import {
  CatalogTree,
  type CollectionSpec,
  encodeCollectionHeader,
  encodeCollectionName,
  OpenCollection,
} from '../revisions/catalog';
import { findKept, noSuchRevision } from '../revisions/lookup';
import type { HeldPin } from '../sharing/pins';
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

interface Savepoint {
  readonly catalogRoot: Node | undefined;
  readonly renamed: ReadonlySet<string>;
  readonly openEdits: number;
  readonly collections: readonly SavedCollection[];
}

interface SavedCollection {
  readonly name: string;
  readonly collection: OpenCollection;
  readonly root: Node | undefined;
  readonly shapes: Uint8Array;
}

/** The next revision's collections while they are being written. */
export class PageTransaction {
  /** The commit that it builds on. */
  readonly base: Header;
  readonly draft: PageDraft;
  readonly editor: Editor;
  catalog: CatalogTree;
  /** Tags to set or, without a root, to remove. Savepoints do not undo these. */
  readonly tags: Map<string, RevisionRoot | undefined> = new Map();
  keepRevisions: number;
  /** Set by upkeep that moves pages but changes no data, so the revision number stays. */
  isUpkeep: boolean = false;
  /** For compaction: a commit that would end the file past this page is given up. */
  endLimitPage: number = Infinity;
  /** Set once it has been committed or rolled back. */
  isOver: boolean = false;
  readonly #context: DraftContext;
  readonly #unstoredLimit: number;
  readonly #savepoints: Savepoint[] = [];
  /** Names that were created or renamed to, whose headers in the catalog are still blank. */
  #renamed: Set<string> = new Set();

  constructor(context: DraftContext, base: Header) {
    const { nodes } = context;
    this.#context = context;
    this.base = base;
    this.keepRevisions = base.keepRevisions;
    this.draft = new PageDraft(context, base.sequence + 1, false);
    this.editor = new Editor(this.draft);
    this.catalog = new CatalogTree(nodes, context.algorithmOf, base.catalog);
    this.#unstoredLimit = Math.max(
      nodes.cache.limitBytes * UNSTORED_SHARE,
      nodes.records.pageBytes * MIN_UNSTORED_NODES,
    );
  }

  /** Whether an edit failed halfway, so that the trees cannot be trusted. */
  get isBroken(): boolean {
    return this.draft.openEdits > 0;
  }

  /** Called between edits. When memory runs short, it writes the new nodes out early. */
  relieveMemory(): void {
    if (this.draft.unstoredBytes > this.#unstoredLimit) {
      this.draft.asOneEdit((): void => {
        this.#plan();
        this.draft.store([...this.#collectionTrees(), this.catalog.tree]);
      });
    }
    this.#context.nodes.cache.draftBytes = this.draft.unstoredBytes;
  }

  set(collection: OpenCollection, key: ByteSpan, value: ByteSpan): boolean {
    const { algorithm, tree } = collection;
    this.relieveMemory();
    const payload = this.draft.payloadFor(value);
    if (!payload.external) return algorithm.put(this, tree, key, payload);
    // Should the edit fail, nothing would link to the pages just written.
    return this.draft.asOneEdit((): boolean => algorithm.put(this, tree, key, payload));
  }

  delete({ algorithm, tree }: OpenCollection, key: ByteSpan): boolean {
    this.relieveMemory();
    return algorithm.remove(this, tree, key);
  }

  deleteRange({ tree }: OpenCollection, from: number, to: number): void {
    this.relieveMemory();
    this.editor.removeBetween(tree, from, to);
  }

  asOneEdit(edits: () => void): void {
    this.draft.asOneEdit(edits);
  }

  beginValue(): ValueSink {
    return new ValueSink(this.draft);
  }

  setStreamed(collection: OpenCollection, key: ByteSpan, value: ValueSink): void {
    const { algorithm, tree } = collection;
    this.relieveMemory();
    // A comparator that throws does so here, where it does the transaction no harm.
    collection.find(key);
    this.draft.asOneEdit((): boolean => algorithm.put(this, tree, key, value.finish()));
  }

  beginLoad({ algorithm, tree }: OpenCollection): Loader {
    this.relieveMemory();
    const rewriter = algorithm.rewriter(this, tree);
    return {
      set: (key: ByteSpan, value: ByteSpan): void =>
        rewriter.put(key, this.draft.payloadFor(value)),
      finish: (): void => void rewriter.finish(),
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
    this.tags.set(name, root);
    return root.revision;
  }

  untag(name: string): boolean {
    const exists = findKept(this.#context.nodes, this.base, name) !== undefined;
    if (exists) this.tags.set(name, undefined);
    return exists;
  }

  restore({ root }: HeldPin): void {
    restoreCatalog(this, root);
  }

  create(name: string, spec: CollectionSpec): OpenCollection {
    this.relieveMemory();
    const header = { spec, revision: 0, root: undefined, shapes: NO_BYTES };
    const collection = new OpenCollection(this.catalog, header);
    this.#enter(name, collection);
    return collection;
  }

  drop(name: string, collection: OpenCollection): void {
    this.relieveMemory();
    this.draft.asOneEdit((): void => {
      this.editor.clear(collection.tree);
      this.#leave(name);
    });
  }

  rename(from: string, to: string, collection: OpenCollection): void {
    this.draft.asOneEdit((): void => {
      this.#leave(from);
      this.#enter(to, collection);
    });
  }

  /** Nodes made before this are no longer edited in place, so their roots are all it must keep. */
  beginSavepoint(): void {
    const collections: SavedCollection[] = [];
    for (const [name, collection] of this.catalog.opened) {
      collections.push({ name, collection, root: collection.tree.root, shapes: collection.shapes });
    }
    this.#savepoints.push({
      catalogRoot: this.catalog.tree.root,
      renamed: new Set(this.#renamed),
      openEdits: this.draft.openEdits,
      collections,
    });
    this.draft.beginLayer();
  }

  releaseSavepoint(): void {
    this.#savepoints.pop();
    this.draft.mergeLayer();
  }

  rollbackSavepoint(): void {
    if (this.isOver) return;
    const savepoint = this.#savepoints.pop();
    if (savepoint === undefined) throw new Error('no savepoint is open');
    resetRoot(this.catalog.tree, savepoint.catalogRoot);
    this.catalog.opened = new Map();
    for (const { name, collection, root, shapes } of savepoint.collections) {
      resetRoot(collection.tree, root);
      collection.shapes = shapes;
      this.catalog.opened.set(name, collection);
    }
    this.#renamed = new Set(savepoint.renamed);
    this.draft.openEdits = savepoint.openEdits;
    this.draft.dropLayer();
  }

  get changesData(): boolean {
    return this.#changed().length > 0 || hasMoved(this.catalog.tree, this.base.catalog);
  }

  /** Writes the collections, then their headers, then the catalog, whose root it returns. */
  storeCatalog(revision: number): Root | undefined {
    const changed = this.#changed();
    this.#plan();
    this.draft.store(this.#collectionTrees());
    for (const [name, { header, spec, tree, shapes }] of changed) {
      const bytes = encodeCollectionHeader(
        { spec, revision: this.isUpkeep ? header.revision : revision, root: rootOf(tree), shapes },
        this.draft.addressBytes,
      );
      this.putHeader(name, bytes);
    }
    this.draft.store([this.catalog.tree]);
    return rootOf(this.catalog.tree);
  }

  putHeader(name: string, header: Uint8Array): void {
    const payload = this.draft.payloadFor(spanOf(header));
    this.editor.put(this.catalog.tree, spanOf(encodeCollectionName(name)), payload);
  }

  #plan(): void {
    const pageCount = Math.floor(this.draft.unstoredBytes / this.catalog.nodes.records.pageBytes);
    this.#context.freeList.allocator.plan(pageCount + COMMIT_OVERHEAD_PAGES);
  }

  #collectionTrees(): Tree[] {
    return Array.from(this.catalog.opened.values(), ({ tree }: OpenCollection): Tree => tree);
  }

  /** New shapes alone do not count: no stored value refers to them. */
  #changed(): [string, OpenCollection][] {
    return [...this.catalog.opened].filter(
      ([name, { tree, header }]: [string, OpenCollection]): boolean =>
        this.#renamed.has(name) || hasMoved(tree, header.root),
    );
  }

  #enter(name: string, collection: OpenCollection): void {
    this.putHeader(name, NO_BYTES);
    this.catalog.opened.set(name, collection);
    this.#renamed.add(name);
  }

  #leave(name: string): void {
    this.editor.remove(this.catalog.tree, spanOf(encodeCollectionName(name)));
    this.catalog.opened.delete(name);
    this.#renamed.delete(name);
  }
}

function hasMoved({ root }: Tree, stored: Root | undefined): boolean {
  if (root === undefined || stored === undefined) return root !== stored;
  return !sameAddress(root.address, stored.address);
}

function resetRoot(tree: Tree, root: Node | undefined): void {
  tree.root = root;
  tree.version++;
}
