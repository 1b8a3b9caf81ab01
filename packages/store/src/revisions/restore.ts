// Bringing back an earlier revision as a new commit.
//
// Pointing the new header at the old root would make replaced pages live a second time, which no
// record of births and deaths could express. So what has been replaced since is written anew.

import {
  type Address,
  corrupt,
  diffTrees,
  isChildLevel,
  type LeafEntry,
  Node,
  sealNode,
  setSequence,
  setChildAddress,
  trySetPayload,
} from '@treering/core';
import type { PageDraft } from '../commit/page-draft';
import type { StoreTransaction } from '../commit/store-transaction';
import type { RevisionRoot } from '../records/header';
import { chunksOf, linkAt, readChunk, type ValueLink } from '../records/large-values';
import type { NodeStore } from '../records/node-store';
import { PageSet } from '../space/page-set';
import { collectionHeaderAt, collectionNameAt } from './catalog';
import type { CollectionHeader } from './collection-header';

/** Gives a transaction that has changed nothing yet the collections of `target`, which is pinned. */
export function restoreCatalog(transaction: StoreTransaction, target: RevisionRoot): void {
  const { nodes } = transaction.catalog;
  const rewind = new Rewind(nodes, transaction.draft, target.sequence);
  const changed = changedCollections(nodes, transaction.base, target);

  // All are retired before any is copied, as a rename moves shared records from name to name.
  for (const name of changed.keys()) {
    const current = transaction.catalog.find(name);
    if (current === undefined) continue;
    if (current.header.root) rewind.retireTree(current.header.root.address);
    current.tree.root = undefined;
    transaction.drop(name, current);
    transaction.relieveMemory();
  }
  for (const [name, header] of changed) {
    if (header === undefined) continue;
    const { spec, root, shapes } = header;
    const restored = transaction.create(name, spec);
    restored.tree.root = root && Node.unloaded(rewind.copyTree(root.address), root.count);
    restored.shapes = shapes;
    transaction.relieveMemory();
  }
  rewind.requireAllLinked();
}

/** The names that have been written to since `target`, each with the header that it had then. */
function changedCollections(
  nodes: NodeStore,
  latest: RevisionRoot,
  target: RevisionRoot,
): Map<string, CollectionHeader | undefined> {
  const headerAt = ({ leaf, index }: LeafEntry): CollectionHeader =>
    collectionHeaderAt(nodes, leaf, index);
  // Compaction gives a collection a new root but leaves its revision, and need not be undone.
  const isUnchanged = (a: LeafEntry, b: LeafEntry): boolean =>
    headerAt(a).revision === headerAt(b).revision;

  const changed = new Map<string, CollectionHeader | undefined>();
  const [from, to] = [nodes.tree(latest.catalog), nodes.tree(target.catalog)];
  for (const { before, after } of diffTrees(from, to, isUnchanged)) {
    const entry = after ?? before;
    if (entry) changed.set(collectionNameAt(entry.leaf, entry.index), after && headerAt(after));
  }
  return changed;
}

/**
 * A record's life has no gaps. One that is live now and was born by the target's commit was thus
 * live in that commit too, with everything under it, and stays where it is. Both walks stop at such
 * records, and hold one node for each level.
 */
class Rewind {
  readonly #nodes: NodeStore;
  readonly #draft: PageDraft;
  readonly #targetSequence: number;
  /** The first pages of the shared records that have lost their parent and await a new one. */
  readonly #shared: PageSet = new PageSet();
  #orphans: number = 0;

  constructor(nodes: NodeStore, draft: PageDraft, targetSequence: number) {
    this.#nodes = nodes;
    this.#draft = draft;
    this.#targetSequence = targetSequence;
  }

  /** Retires the records of a current tree that the target does not have. */
  retireTree(address: Address, parentLevel?: number): void {
    if (!this.#retire(address) || !address.hasLinks) return;
    const { records, cache } = this.#nodes;
    const node = this.#read(address, parentLevel);
    for (let index = 0; index < node.count; index++) {
      if (!node.isLeaf) this.retireTree(childAddress(node, index), node.level);
      else if (node.isExternal(index)) {
        const link = linkAt(records, node, index);
        if (!this.#retire(link.address) || !link.address.hasLinks) continue;
        for (const chunk of chunksOf(records, link)) this.#retire(chunk.address);
      }
    }
    cache.recycle(node);
  }

  /** Returns the address of a tree of the target in the new commit. Children are written first. */
  copyTree(address: Address, parentLevel?: number): Address {
    if (this.#adopt(address)) return address;
    const node = this.#read(address, parentLevel);
    for (let index = 0; index < node.count; index++) {
      if (!node.isLeaf) {
        setChildAddress(node, index, this.copyTree(childAddress(node, index), node.level));
      } else if (node.isExternal(index)) this.#copyValue(node, index);
    }
    setSequence(node, this.#draft.sequence);
    const copy = this.#draft.writeRecord(sealNode(node), address.hasLinks);
    this.#nodes.cache.recycle(node);
    return copy;
  }

  /** A record taken for shared that the target never linked to would leak. */
  requireAllLinked(): void {
    if (this.#orphans === 0) return;
    throw corrupt(
      `the revisions of ${this.#nodes.records.device.name} disagree about the pages that they ` +
        'share, so nothing was restored. Run db.check()',
    );
  }

  #copyValue(leaf: Node, index: number): void {
    const { records } = this.#nodes;
    const link = linkAt(records, leaf, index);
    if (this.#adopt(link.address)) return;
    const chunks = chunksOf(records, link).map((chunk: ValueLink): Address =>
      this.#adopt(chunk.address)
        ? chunk.address
        : this.#draft.writeRecord(readChunk(records, chunk), false),
    );
    // All links have one length, so the new one fits.
    trySetPayload(this.#draft, leaf, index, this.#draft.payloadForChunks(chunks, link.sizeBytes));
  }

  /** False for a shared record. A retired one stays readable, as the latest commit still has it. */
  #retire(address: Address): boolean {
    const isNewer = address.birth > this.#targetSequence;
    if (isNewer) this.#draft.retireRecord(address);
    else if (this.#shared.add(this.#nodes.records.pageOf(address))) this.#orphans++;
    return isNewer;
  }

  /** Whether a record of the target is still live. */
  #adopt(address: Address): boolean {
    const isShared = this.#shared.has(this.#nodes.records.pageOf(address));
    if (isShared) this.#orphans--;
    return isShared;
  }

  #read(address: Address, parentLevel: number | undefined): Node {
    const node = this.#nodes.read(address);
    if (parentLevel === undefined || isChildLevel(parentLevel, node.level)) return node;
    throw this.#nodes.damage(address, `level ${node.level} cannot be under ${parentLevel}`);
  }
}

function childAddress(branch: Node, index: number): Address {
  const address = branch.childAddress(index);
  if (address === undefined) throw new Error('a stored branch has a child with no address');
  return address;
}
