import {
  type Address,
  ByteWriter,
  corrupt,
  encodeUtf8,
  type Node,
  type Payload,
  renderValue,
  sameAddress,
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
import { isHashed, rewriterFor } from '../load/rewriters';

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
    const [oldNames, newNames]: string[][] = [[], []];
    for (const splice of this.#splices(before.tree, after.tree)) {
      addNames(oldNames, before, splice.before);
      addNames(newNames, after, splice.after);
    }

    const ancestors = new Map<string, Ancestor>();
    for (const name of oldNames) {
      ancestors.set(name, { source: collectionOf(before, name), copy: collectionOf(copies, name) });
      transaction.editor.remove(transaction.catalog.tree, spanOf(encodeUtf8(name)));
    }
    for (const name of newNames) {
      const source = collectionOf(after, name);
      yield* this.#copyCollection(transaction, name, source, takeAncestor(ancestors, name, after));
      yield;
    }
    for (const { copy } of ancestors.values()) transaction.editor.clear(copy.tree);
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
    const rewriter = rewriterFor(copy, transaction);
    const cursor = new TreeCursor(source.tree);
    const oldTree = ancestor?.source.tree ?? this.#nodes.tree(undefined);
    let passed = 0;
    for (const { before, after } of this.#splices(oldTree, source.tree)) {
      rewriter.keep(before[0] - passed);
      rewriter.drop(before[1] - before[0]);
      passed = before[1];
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
    draft.flush();
    catalog.opened.delete(name);
    const stored = { ...header, root: rootOf(copy.tree) };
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
        chunks.push(draft.writeRecord(pending.bytes.subarray(0, fullBytes), false));
        pending.bytes.copyWithin(0, fullBytes, pending.length);
        pending.length -= fullBytes;
      }
      yield;
    }
    if (chunks.length === 0) return draft.payloadFor(pending);
    chunks.push(draft.writeRecord(pending.view(), false));
    return draft.payloadForChunks(chunks, link.sizeBytes);
  }

  #splices(before: Tree, after: Tree): ReturnType<typeof splicesBetween> {
    return splicesBetween(this.#nodes, before, after, this.#previous?.sequence ?? 0);
  }
}

/**
 * Finds the collection that this one most likely grew from, perhaps under another name. A wrong
 * guess costs only space, as no more is shared than the two are found to have in common.
 */
function takeAncestor(
  ancestors: Map<string, Ancestor>,
  name: string,
  after: Catalog,
): Ancestor | undefined {
  const { spec, header } = collectionOf(after, name);
  const isAlike = ({ source: { spec: other } }: Ancestor): boolean =>
    isHashed(other) === isHashed(spec) &&
    other.capacity === spec.capacity &&
    other.customKeyOrder === spec.customKeyOrder &&
    other.customValueOrder === spec.customValueOrder;
  const hasSameRoot = ({ source }: Ancestor): boolean =>
    sameAddress(source.header.root?.address, header.root?.address);

  let best: { oldName: string; score: number } | undefined;
  for (const [oldName, ancestor] of ancestors) {
    if (!isAlike(ancestor)) continue;
    const isMoved = header.root !== undefined && hasSameRoot(ancestor);
    const isGone = header.root !== undefined && after.find(oldName) === undefined;
    const score = isMoved ? 3 : oldName === name ? 2 : Number(isGone);
    if (score > (best?.score ?? 0)) best = { oldName, score };
    if (isMoved) break;
  }
  const ancestor = best && ancestors.get(best.oldName);
  if (best !== undefined) ancestors.delete(best.oldName);
  return ancestor;
}

function addNames(names: string[], { tree }: Catalog, [from, to]: Positions): void {
  for (const cursor = new TreeCursor(tree); from < to; from++) {
    names.push(collectionNameAt(cursor.moveTo(from).leaf, cursor.index));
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
