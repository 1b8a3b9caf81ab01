import {
  type Address,
  Batcher,
  type BulkDraft,
  type ByteSpan,
  type Node,
  type Payload,
  sealNode,
  setChildAddress,
  type Tree,
} from '@treering/core';
import type { Host } from '../host/host';
import type { Segment } from '../log/segments';
import { type Extent, extentsOf, PageSet } from '../pages/geometry';
import { chunkBytes, encodeChunkList, inlineLimit, linkPayload } from '../pages/large-values';
import { Cache, type NodeStore } from '../pages/node-store';
import { RECORD_KIND, type RecordKind, type RecordWriter } from '../pages/records';
import type { AlgorithmOf } from '../revisions/catalog';
import type { FreeList, Replaced } from '../space/free-list';
import { Reference, walk } from './walker';

export interface DraftContext {
  readonly host: Host;
  readonly algorithmOf: AlgorithmOf;
  readonly nodes: NodeStore;
  readonly out: RecordWriter;
  readonly freeList: FreeList;
  /** Whether a snapshot of this handle may still want the nodes that a commit replaces. */
  readonly hasReaders: () => boolean;
}

/** How many nodes of a bulk build are placed together. */
const BULK_PAGES = 64;
/** The leaves that ascending keys fill may take this share of the cache, or so many nodes. */
const ASCENDING_SHARE = 1 / 64;
const MIN_ASCENDING_NODES = 2;

/** A node to write, and its entries whose child's address is still blank. */
interface Unstored {
  readonly node: Node;
  readonly blanks: readonly number[];
}

/** What a transaction, or one savepoint in it, has done to the file's pages. */
class Layer {
  /** Nodes of this epoch or a later one were made in this layer. */
  readonly epoch: number;
  readonly written: PageSet = new PageSet();
  readonly unstored: Set<Node> = new Set();
  /** What it replaced of the layers below it, and of the committed state. */
  readonly replacedPages: Replaced[] = [];
  readonly replacedNodes: Node[] = [];

  constructor(epoch: number) {
    this.epoch = epoch;
  }
}

/** A draft whose nodes and values end up in the file's pages. */
export class PageDraft implements BulkDraft {
  readonly sequence: number;
  readonly nodes: NodeStore;
  readonly nodeBytes: number;
  readonly addressBytes: number;
  openEdits: number = 0;
  /** The memory of the nodes made since they were last stored. */
  unstoredBytes: number = 0;
  nodesMade: number = 0;
  readonly #context: DraftContext;
  readonly #isBookkeeping: boolean;
  readonly #inlineLimit: number;
  readonly #layers: Layer[] = [new Layer(0)];
  #top: Layer = this.#layers[0];
  #epoch: number = 0;
  #storedEarly: number = 0;
  #leavesFilled: number = 0;

  constructor(context: DraftContext, sequence: number, isBookkeeping: boolean) {
    const { records } = context.nodes;
    this.#context = context;
    this.nodes = context.nodes;
    this.#isBookkeeping = isBookkeeping;
    this.#inlineLimit = inlineLimit(records);
    this.sequence = sequence;
    this.nodeBytes = records.capacity(1);
    this.addressBytes = records.addressBytes;
  }

  /** The committed pages that the draft has replaced. No savepoint may be open. */
  get replaced(): Replaced[] {
    return this.#layers[0].replacedPages;
  }

  /** Runs steps that are sound only together: if they throw, the draft must be thrown away. */
  asOneEdit<T>(steps: () => T): T {
    this.openEdits++;
    const result = steps();
    this.openEdits--;
    return result;
  }

  allocate(sizeBytes: number): Node {
    const { frames } = this.nodes.cache;
    // Bookkeeping is thrown away without notice when another writer has had its turn.
    const node = this.#isBookkeeping ? frames.private(sizeBytes) : frames.shared(sizeBytes);
    node.epoch = this.#epoch;
    this.nodesMade++;
    this.#top.unstored.add(node);
    this.unstoredBytes += Cache.weigh(node);
    return node;
  }

  owns(node: Node): boolean {
    return node.address === undefined && node.epoch >= this.#top.epoch;
  }

  retire(node: Node): void {
    if (node.address !== undefined) this.retireRecord(node.address);
    // A rollback to the savepoint would bring this node back.
    else if (!this.owns(node)) this.#top.replacedNodes.push(node);
    else {
      this.unstoredBytes = Math.max(this.unstoredBytes - Cache.weigh(node), 0);
      this.#top.unstored.delete(node);
      this.nodes.cache.recycle(node);
    }
  }

  retireSubtree(node: Node): void {
    this.#retireAll(Reference.toNode(this.nodes, node));
  }

  retireValue(leaf: Node, index: number): void {
    this.#retireAll(Reference.toValue(this.nodes, leaf, index));
  }

  retireRecord(address: Address): void {
    const { nodes, hasReaders } = this.#context;
    const { birth } = address;
    for (const { page, count } of nodes.records.extents(address)) {
      this.#retirePages({ page, count, birth, isBookkeeping: this.#isBookkeeping });
    }
    if (birth === this.sequence || !hasReaders()) nodes.cache.evict(nodes.records.pageOf(address));
  }

  /** Pages for the log, which the caller writes itself and must later retire. */
  takePages(pageCount: number): Segment['extents'] {
    const { out, freeList } = this.#context;
    // They may have held a record that is still in the buffer.
    out.flush();
    freeList.allocator.plan(pageCount);
    const pages = freeList.allocator.take(pageCount);
    for (const page of pages) this.#top.written.add(page);
    return extentsOf(pages).map((extent: Extent) => ({ ...extent, birth: this.sequence }));
  }

  retireSegment({ extents }: Segment): void {
    for (const extent of extents) this.#retirePages({ ...extent, isBookkeeping: false });
  }

  /** What a leaf keeps for `value`: the value itself or, once it is written out, a link to it. */
  payloadFor(value: ByteSpan): Payload {
    const { bytes, length, words } = value;
    if (length <= this.#inlineLimit) return { bytes, length, words, external: false };
    const fullBytes = chunkBytes(this.nodes.records);
    const chunks: Address[] = [];
    for (let at = 0; at < length; at += fullBytes) {
      chunks.push(this.writeChunk(bytes.subarray(at, Math.min(at + fullBytes, length))));
    }
    return this.payloadForChunks(chunks, length);
  }

  /** Every chunk but the last must be `chunkBytes` long. */
  payloadForChunks(chunks: readonly Address[], sizeBytes: number): Payload {
    const { records } = this.nodes;
    const address =
      chunks.length === 1 ? chunks[0] : this.#writeValue(encodeChunkList(records, chunks), true);
    return linkPayload(records, { sizeBytes, address });
  }

  /** Writes a piece of a large value. Whatever links to it must later retire it. */
  writeChunk(bytes: Uint8Array): Address {
    return this.#writeValue(bytes, false);
  }

  /**
   * Writes the unstored nodes of these trees, lowest level first, since a parent holds its children's
   * checksums. That also keeps the branches, which the next commits replace, together in the file.
   * The caller plans the allocation before.
   */
  store(trees: Iterable<Pick<Tree, 'root'>>): void {
    const levels: Unstored[][] = [];
    const collect = (node: Node | undefined): void => {
      if (node === undefined || node.address !== undefined) return;
      const blanks: number[] = [];
      for (let index = 0; index < node.children.length; index++) {
        if (node.hasChildAddress(index)) continue;
        blanks.push(index);
        collect(node.children[index]);
      }
      (levels[node.level] ??= []).push({ node, blanks });
    };
    for (const { root } of trees) collect(root);
    levels.forEach((level: Unstored[]) => level.forEach((each: Unstored) => this.#storeNode(each)));
    this.unstoredBytes = 0;
  }

  /** Stores a finished subtree and lets go of its root's memory. */
  storeNow(node: Node): void {
    const { nodes, freeList } = this.#context;
    if (this.#storedEarly++ % BULK_PAGES === 0) freeList.allocator.plan(BULK_PAGES);
    const othersBytes = Math.max(this.unstoredBytes - Cache.weigh(node), 0);
    this.store([{ root: node }]);
    this.unstoredBytes = othersBytes;
    if (node.address !== undefined) nodes.cache.evict(nodes.records.pageOf(node.address));
  }

  /** A long run is written as it goes, so it reuses a few frames and pushes nothing out of the cache. */
  leaveBehind(leaf: Node): void {
    const shareBytes = this.nodes.cache.limitBytes * ASCENDING_SHARE;
    const keptLeaves = Math.max(shareBytes / this.nodeBytes, MIN_ASCENDING_NODES);
    if (++this.#leavesFilled > keptLeaves && !this.#isBookkeeping) this.storeNow(leaf);
  }

  beginLayer(): void {
    this.#top = new Layer(++this.#epoch);
    this.#layers.push(this.#top);
  }

  /** Makes the savepoint's work part of the layer below, which may now reuse what it replaced. */
  mergeLayer(): void {
    const layer = this.#popLayer();
    for (const page of layer.written) this.#top.written.add(page);
    for (const node of layer.unstored) this.#top.unstored.add(node);
    for (const pages of layer.replacedPages) this.#retirePages(pages);
    for (const node of layer.replacedNodes) this.retire(node);
  }

  dropLayer(): void {
    this.#undo(this.#popLayer());
  }

  /** Gives back every page that the draft took. */
  abandon(): void {
    this.#context.out.discard();
    for (const layer of this.#layers.splice(0)) this.#undo(layer);
  }

  #popLayer(): Layer {
    const layer = this.#top;
    this.#layers.pop();
    this.#top = this.#layers[this.#layers.length - 1];
    return layer;
  }

  #undo(layer: Layer): void {
    for (const node of layer.unstored) this.nodes.cache.recycle(node);
    for (const page of layer.written) {
      this.nodes.cache.evict(page);
      this.#context.freeList.pages.free(page);
    }
  }

  #retireAll(first: Reference): void {
    for (const record of walk(first)) {
      if (record.address.hasLinks) record.enter();
      if (record.isStored) this.retireRecord(record.address);
      else this.retire(record.readNode());
    }
  }

  /** Pages that the top layer wrote itself were never visible to anyone, and are free at once. */
  #retirePages(pages: Replaced): void {
    const { written, replacedPages } = this.#top;
    if (pages.birth !== this.sequence || !written.has(pages.page)) replacedPages.push(pages);
    else this.#freeNow(pages, written);
  }

  #freeNow(pages: Extent, written: PageSet): void {
    for (let index = 0; index < pages.count; index++) written.delete(pages.page + index);
    this.#context.freeList.pages.freeExtent(pages);
  }

  #storeNode({ node, blanks }: Unstored): void {
    const { nodes } = this.#context;
    for (const index of blanks) linkStoredChild(node, index);
    const bytes = sealNode(node);
    let hasLinks = !node.isLeaf;
    for (let index = 0; index < node.count && !hasLinks; index++) hasLinks = node.isExternal(index);
    // A node outlives the savepoints opened after it was made, and so must its pages.
    const layer = this.#layers.findLast(({ epoch }: Layer) => epoch <= node.epoch) ?? this.#top;
    const kind = this.#isBookkeeping ? RECORD_KIND.bookkeepingNode : RECORD_KIND.node;
    node.address = this.#write(bytes, hasLinks, kind, layer);
    layer.unstored.delete(node);
    nodes.cache.put(nodes.records.pageOf(node.address), node);
  }

  #writeValue(bytes: Uint8Array, hasLinks: boolean): Address {
    const { nodes, freeList } = this.#context;
    freeList.allocator.plan(nodes.records.pagesFor(bytes.length));
    return this.#write(bytes, hasLinks, RECORD_KIND.other, this.#top);
  }

  #write(bytes: Uint8Array, hasLinks: boolean, kind: RecordKind, layer: Layer): Address {
    const { nodes, out, freeList } = this.#context;
    const pages = freeList.allocator.take(nodes.records.pagesFor(bytes.length));
    for (const page of pages) layer.written.add(page);
    return out.write(bytes, pages, this.sequence, hasLinks, kind);
  }
}

function linkStoredChild(branch: Node, index: number): void {
  const child = branch.children[index];
  if (child?.address === undefined) throw new Error('a branch was stored before its child');
  setChildAddress(branch, index, child.address);
  if (child.released) branch.children[index] = undefined;
  else child.parent = branch;
}

/** Writes a value that comes in pieces, holding one chunk at most. Nothing links to it until `finish`. */
export class ValueSink {
  readonly #draft: PageDraft;
  readonly #chunks: Address[] = [];
  readonly #batcher: Batcher;
  #sizeBytes: number = 0;

  constructor(draft: PageDraft) {
    this.#draft = draft;
    this.#batcher = new Batcher(chunkBytes(draft.nodes.records), (chunk: Uint8Array): void =>
      draft.asOneEdit((): void => void this.#chunks.push(draft.writeChunk(chunk))),
    );
  }

  append(piece: Uint8Array): void {
    this.#batcher.append(piece);
    this.#sizeBytes += piece.length;
  }

  finish(): Payload {
    const draft = this.#draft;
    const { rest } = this.#batcher;
    if (this.#chunks.length === 0) return draft.payloadFor(rest);
    return draft.payloadForChunks(
      [...this.#chunks, draft.writeChunk(rest.view())],
      this.#sizeBytes,
    );
  }

  /** Gives the chunks back, since the transaction may go on to commit. */
  discard(): void {
    const draft = this.#draft;
    draft.asOneEdit((): void =>
      this.#chunks.forEach((chunk: Address) => draft.retireRecord(chunk)),
    );
  }
}
