import {
  type Address,
  ByteWriter,
  corrupt,
  encodeUtf8,
  equalBytes,
  type Node,
  type Payload,
  renderValue,
  ShapeCensus,
  spanOf,
  type Tree,
  TreeCursor,
} from '@treering/core';
import {
  Catalog,
  chunkBytes,
  chunksOf,
  collectionNameAt,
  encodeCollectionHeader,
  type Keeping,
  linkAt,
  type NodeStore,
  type PageDraft,
  type Positions,
  readChunk,
  type Replica,
  type RevisionRoot,
  rootOf,
  splicesBetween,
  StoredCollection,
  type StoreTransaction,
  type ValueLink,
} from '@treering/store';
import { codecBytesAt } from '../collections/binding';
import { algorithmOf } from '../collections/kinds';
import { matchAncestors } from './ancestors';

/** The copy offers a pause after so many entries, and after each chunk of a large value. */
const STRIDE_ENTRIES = 1024;

/** A collection of the revision before: as the source has it, and as the replica has it. */
interface Ancestor {
  readonly source: StoredCollection;
  readonly copy: StoredCollection;
}

/**
 * Copies revisions to a replica, each as its difference from the one before. What two revisions
 * share in the source they therefore share in the copy, whatever its page size. It moves stored
 * bytes by position, and so needs no codecs.
 */
export class RevisionCopier {
  copiedEntries: number = 0;
  readonly #nodes: NodeStore;
  readonly #replica: Replica;
  readonly #key: ByteWriter = new ByteWriter();
  readonly #value: ByteWriter = new ByteWriter();
  #previous: RevisionRoot | undefined = undefined;

  constructor(source: NodeStore, replica: Replica) {
    this.#nodes = source;
    this.#replica = replica;
  }

  *copy(root: RevisionRoot, keeping: Keeping): Generator<void, void> {
    const transaction = this.#replica.begin();
    const before = new Catalog(this.#nodes, this.#previous?.catalog);
    const after = new Catalog(this.#nodes, root.catalog);
    const copies = new Catalog(this.#replica.nodes, transaction.base.catalog);
    const [older, newer] = [
      new Map<string, StoredCollection>(),
      new Map<string, StoredCollection>(),
    ];
    for (const splice of this.#splices(before.tree, after.tree)) {
      addCollections(older, before, splice.before);
      addCollections(newer, after, splice.after);
    }

    const unused = new Map<string, StoredCollection>();
    for (const name of older.keys()) unused.set(name, collectionOf(copies, name));
    for (const name of older.keys()) {
      transaction.editor.remove(transaction.catalog.tree, spanOf(encodeUtf8(name)));
    }
    const oldNames = matchAncestors(older, newer);
    for (const [name, source] of newer) {
      const oldName = oldNames.get(name);
      let ancestor: Ancestor | undefined;
      if (oldName !== undefined) {
        ancestor = { source: collectionOf(before, oldName), copy: collectionOf(copies, oldName) };
        unused.delete(oldName);
      }
      yield* this.#copyCollection(transaction, name, source, ancestor);
      yield;
    }
    for (const { tree } of unused.values()) transaction.editor.clear(tree);
    this.#replica.commit(transaction, root, keeping);
    this.#previous = root;
  }

  *#copyCollection(
    transaction: StoreTransaction,
    name: string,
    source: StoredCollection,
    ancestor: Ancestor | undefined,
  ): Generator<void, void> {
    const { draft, catalog } = transaction;
    const header = { ...source.header, root: ancestor?.copy.header.root };
    const copy = new StoredCollection(this.#replica.nodes, header);
    // Open only meanwhile, as the commit would give it a header with another revision number.
    catalog.opened.set(name, copy);
    const rewriter = algorithmOf(copy.spec).rewriter(transaction, copy.tree);
    const cursor = new TreeCursor(source.tree);
    const oldTree = ancestor?.source.tree ?? this.#nodes.tree(undefined);
    const added: Positions[] = [];
    let passed = 0;
    for (const { before, after } of this.#splices(oldTree, source.tree)) {
      rewriter.keep(before[0] - passed);
      rewriter.drop(before[1] - before[0]);
      passed = before[1];
      added.push(after);
      for (let position = after[0]; position < after[1]; position++) {
        const { leaf, index } = cursor.moveTo(position);
        leaf.keyInto(index, this.#key);
        const payload = leaf.isExternal(index)
          ? yield* this.#copyValue(draft, linkAt(this.#nodes.records, leaf, index))
          : draft.payloadFor(inlineValue(leaf, index, this.#value));
        rewriter.add(this.#key, payload);
        if (++this.copiedEntries % STRIDE_ENTRIES === 0) yield;
      }
    }
    rewriter.finish();
    draft.store([copy.tree]);
    catalog.opened.delete(name);
    const shapes = yield* shapesInUse(source, ancestor, added);
    const stored = { ...header, shapes, root: rootOf(copy.tree) };
    transaction.putHeader(name, encodeCollectionHeader(stored, draft.addressBytes));
  }

  /** Cuts the value into the replica's chunks, holding no more than two at a time. */
  *#copyValue(draft: PageDraft, link: ValueLink): Generator<void, Payload> {
    const { records } = this.#nodes;
    const fullBytes = chunkBytes(this.#replica.nodes.records);
    const pending = this.#value.reset();
    const chunks: Address[] = [];
    for (const chunk of chunksOf(records, link)) {
      pending.append(readChunk(records, chunk));
      while (pending.length > fullBytes) {
        chunks.push(draft.writeChunk(pending.bytes.subarray(0, fullBytes)));
        pending.bytes.copyWithin(0, fullBytes, pending.length);
        pending.length -= fullBytes;
      }
      yield;
    }
    if (chunks.length === 0) return draft.payloadFor(pending);
    chunks.push(draft.writeChunk(pending.view()));
    return draft.payloadForChunks(chunks, link.sizeBytes);
  }

  #splices(before: Tree, after: Tree): ReturnType<typeof splicesBetween> {
    return splicesBetween(this.#nodes, before, after, this.#previous?.sequence ?? 0);
  }
}

/** The copy's shapes, without the names that only deleted values had. */
export function* shapesInUse(
  source: StoredCollection,
  ancestor: Ancestor | undefined,
  added: readonly Positions[],
): Generator<void, Uint8Array> {
  // The entries that were kept have been counted, unless a shape's number has changed its meaning.
  const earlier = ancestor?.source.shapes;
  const isContinued = earlier && equalBytes(earlier, source.shapes.subarray(0, earlier.length));
  const census = new ShapeCensus(source.shapes, isContinued ? ancestor?.copy.shapes : undefined);
  const cursor = new TreeCursor(source.tree);
  for (const [from, to] of isContinued ? added : [[0, source.tree.size]]) {
    for (let position = from; position < to && !census.isComplete; position++) {
      const { leaf, index } = cursor.moveTo(position);
      const isLarge = leaf.isExternal(index);
      census.count(() => codecBytesAt(source, leaf, index));
      if ((position + 1) % STRIDE_ENTRIES === 0 || isLarge) yield;
    }
  }
  return census.usedShapes();
}

function addCollections(
  collections: Map<string, StoredCollection>,
  catalog: Catalog,
  [from, to]: Positions,
): void {
  for (const cursor = new TreeCursor(catalog.tree); from < to; from++) {
    const name = collectionNameAt(cursor.moveTo(from).leaf, cursor.index);
    collections.set(name, collectionOf(catalog, name));
  }
}

function collectionOf(catalog: Catalog, name: string): StoredCollection {
  const collection = catalog.find(name);
  if (collection === undefined) throw corrupt(`the catalog cannot find ${renderValue(name)} in it`);
  return collection;
}

function inlineValue(leaf: Node, index: number, out: ByteWriter): ByteWriter {
  return out.reset().append(leaf.bytes, leaf.payloadStart(index), leaf.entryEnd(index));
}
