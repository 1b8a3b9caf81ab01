import {
  Editor,
  encodeUtf8,
  NO_BYTES,
  type Node,
  sameAddress,
  spanOf,
  type Tree,
} from '@treering/core';
import type { Header, RevisionRoot } from '../records/header';
import { type Root, rootOf } from '../records/root';
import { Catalog, StoredCollection } from '../revisions/catalog';
import { type CollectionSpec, encodeCollectionHeader } from '../revisions/collection-header';
import { type DraftContext, PageDraft } from './page-draft';

/** Even with no cache, a transaction keeps a few paths in memory instead of writing each edit. */
const MIN_UNSTORED_NODES = 16;
/** The rest of the cache stays free for the nodes that edits must read. */
const UNSTORED_SHARE = 7 / 8;
/** The catalog's leaf and the commit's own record. */
const COMMIT_OVERHEAD_PAGES = 2;

interface Savepoint {
  readonly catalogRoot: Node | undefined;
  readonly renamed: ReadonlySet<string>;
  readonly openEdits: number;
  readonly collections: readonly SavedCollection[];
}

interface SavedCollection {
  readonly name: string;
  readonly collection: StoredCollection;
  readonly root: Node | undefined;
  readonly shapes: Uint8Array;
}

/** The next revision's collections while they are being written. */
export class StoreTransaction {
  /** The commit that it builds on. */
  readonly base: Header;
  readonly draft: PageDraft;
  readonly editor: Editor;
  catalog: Catalog;
  /** Tags to set or, without a root, to remove. Savepoints do not undo these. */
  readonly tags: Map<string, RevisionRoot | undefined> = new Map();
  keepRevisions: number;
  /** Set by upkeep that moves pages but changes no data, so the revision number stays. */
  isUpkeep: boolean = false;
  /** For compaction: a commit that would end the file past this page is given up. */
  endLimitPage: number = Infinity;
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
    this.catalog = new Catalog(nodes, base.catalog);
    this.#unstoredLimit = Math.max(
      nodes.cache.limitBytes * UNSTORED_SHARE,
      nodes.records.pageBytes * MIN_UNSTORED_NODES,
    );
  }

  /** Whether an edit failed halfway, so that the trees cannot be trusted. */
  get isBroken(): boolean {
    return this.draft.openEdits > 0;
  }

  /** Runs steps that are sound only together: if they throw, the transaction is broken. */
  asOneEdit<T>(steps: () => T): T {
    this.draft.openEdits++;
    const result = steps();
    this.draft.openEdits--;
    return result;
  }

  /** Called between edits. When memory runs short, it writes the new nodes out early. */
  relieveMemory(): void {
    if (this.draft.unstoredBytes > this.#unstoredLimit) {
      this.asOneEdit((): void => {
        this.#plan();
        this.draft.store([...this.#collectionTrees(), this.catalog.tree]);
      });
    }
    this.#context.nodes.cache.draftBytes = this.draft.unstoredBytes;
  }

  create(name: string, spec: CollectionSpec): StoredCollection {
    const header = { spec, revision: 0, root: undefined, shapes: NO_BYTES };
    const collection = new StoredCollection(this.catalog.nodes, header);
    this.#enter(name, collection);
    return collection;
  }

  drop(name: string, collection: StoredCollection): void {
    this.asOneEdit((): void => {
      this.editor.clear(collection.tree);
      this.#leave(name);
    });
  }

  rename(from: string, to: string, collection: StoredCollection): void {
    this.asOneEdit((): void => {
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
    this.editor.put(this.catalog.tree, spanOf(encodeUtf8(name)), payload);
  }

  #plan(): void {
    const pageCount = Math.floor(this.draft.unstoredBytes / this.catalog.nodes.records.pageBytes);
    this.#context.freeList.allocator.plan(pageCount + COMMIT_OVERHEAD_PAGES);
  }

  #collectionTrees(): Tree[] {
    return Array.from(this.catalog.opened.values(), ({ tree }: StoredCollection): Tree => tree);
  }

  /** New shapes alone do not count: no stored value refers to them. */
  #changed(): [string, StoredCollection][] {
    return [...this.catalog.opened].filter(
      ([name, { tree, header }]: [string, StoredCollection]): boolean =>
        this.#renamed.has(name) || hasMoved(tree, header.root),
    );
  }

  #enter(name: string, collection: StoredCollection): void {
    this.putHeader(name, NO_BYTES);
    this.catalog.opened.set(name, collection);
    this.#renamed.add(name);
  }

  #leave(name: string): void {
    this.editor.remove(this.catalog.tree, spanOf(encodeUtf8(name)));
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
