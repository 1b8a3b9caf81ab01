import { type Node, sameAddress, type Tree } from '@treering/core';
import type { Root } from '../pages/root';
import type { CatalogTree, OpenCollection } from '../revisions/catalog';
import type { LoggedEdits } from './logged-edits';

const NONE_MERGED: ReadonlyMap<OpenCollection, number> = new Map();

/** Which collections of a transaction's catalog differ from its base, and the way back to a savepoint. */
export class ChangedCollections {
  readonly #catalog: CatalogTree;
  readonly #base: Root | undefined;
  readonly #edits: LoggedEdits | undefined;
  /** Names that were created or renamed to, whose headers in the catalog are still blank. */
  #renamed: Set<string> | undefined = undefined;
  /** The collections whose overlays have been merged, each with the version that this gave its tree. */
  #merged: ReadonlyMap<OpenCollection, number> = NONE_MERGED;

  constructor(catalog: CatalogTree, base: Root | undefined, edits: LoggedEdits | undefined) {
    this.#catalog = catalog;
    this.#base = base;
    this.#edits = edits;
  }

  get isEmpty(): boolean {
    for (const [name, collection] of this.#catalog.opened)
      if (this.has(name, collection)) return false;
    return !hasMoved(this.#catalog.tree, this.#base);
  }

  /** New shapes alone do not count, as no stored value refers to them. Nor do keys that came and went. */
  has(name: string, collection: OpenCollection): boolean {
    if (this.#renamed?.has(name)) return true;
    if (collection.size === 0 && collection.sizeWhenOpened === 0) return false;
    if (this.#edits?.hasEdited(collection)) return true;
    // While it has an overlay, only a slice moves its tree.
    if (collection.overlay !== undefined) return false;
    const { tree, header } = collection;
    const mergedVersion = this.#merged.get(collection);
    return mergedVersion === undefined
      ? hasMoved(tree, header.root)
      : tree.version !== mergedVersion;
  }

  /** A merge gives a collection a new root, but changes none of its data. */
  mayBeMerged(collection: OpenCollection): boolean {
    return collection.overlay !== undefined || this.#merged.has(collection);
  }

  noteMerged(collections: readonly OpenCollection[]): void {
    this.#merged = new Map(collections.map((each: OpenCollection) => [each, each.tree.version]));
  }

  enter(name: string, collection: OpenCollection): void {
    this.#catalog.opened.set(name, collection);
    (this.#renamed ??= new Set()).add(name);
  }

  leave(name: string): void {
    this.#catalog.opened.delete(name);
    this.#renamed?.delete(name);
  }

  /** Returns what brings this state back. Only roots are kept, so no node may be edited in place. */
  save(): () => void {
    const catalog = this.#catalog;
    const { logged, tree } = catalog;
    const [root, merged] = [tree.root, this.#merged];
    const renamed = this.#renamed && new Set(this.#renamed);
    const collections = Array.from(catalog.opened, ([name, collection]) => {
      const { tree, shapes, overlay } = collection;
      const isOnlyMerged = merged.get(collection) === tree.version;
      return { name, collection, root: tree.root, shapes, overlay, isOnlyMerged };
    });
    return (): void => {
      resetRoot(tree, root);
      catalog.logged = logged;
      catalog.opened = new Map();
      this.#renamed = renamed;
      const versions = (this.#merged = new Map(merged));
      for (const { name, collection, root, shapes, overlay, isOnlyMerged } of collections) {
        resetRoot(collection.tree, root);
        collection.shapes = shapes;
        collection.overlay = overlay;
        catalog.opened.set(name, collection);
        if (isOnlyMerged) versions.set(collection, collection.tree.version);
      }
    };
  }
}

function hasMoved({ root }: Tree, stored: Root | undefined): boolean {
  if (root === undefined || stored === undefined) return root !== stored;
  return !sameAddress(root.address, stored.address);
}

/** Versions only grow, so that cursors notice. */
function resetRoot(tree: Tree, root: Node | undefined): void {
  tree.root = root;
  tree.version++;
}
