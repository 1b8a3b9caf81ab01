import { hasCode } from '@treering/core';
import { ownerOf } from '@treering/kinds';
import type { CollectionKind, Store } from '@treering/store';
import {
  chunkBytes,
  firstDataPage,
  FORMAT_VERSION,
  FreeList,
  type Header,
  managerOf,
  type NodeStore,
  type OpenCollection,
  PageSet,
  type RecordReader,
  type Reference,
  walkTree,
} from '@treering/store/records';
import { catalogAt, readWholeFile, waitingPages, type WholeFile } from '../base/whole-file';

export interface CollectionStats {
  readonly name: string;
  readonly kind: CollectionKind;
  readonly entries: number;
  /** The nodes on the longest path from the root to a leaf; 0 when it is empty. */
  readonly depth: number;
  /** The share of its leaves' room that is in use, from 0 to 1. */
  readonly fill: number;
  /** Of the pages that its nodes, large values, indexes and deadlines take. */
  readonly bytes: number;
}

/** Every page after the headers is exactly one of these. */
export interface PageStats {
  /** Part of the latest revision, or of the file's bookkeeping. */
  readonly live: number;
  /** Replaced, but still held for a snapshot, a kept revision, a tag or the previous commit. */
  readonly waiting: number;
  readonly free: number;
}

/** The counts are of this handle, since it was opened. */
export interface CacheStats {
  /** Steps from a cached node to a child that it still links to are not counted. */
  readonly hits: number;
  readonly misses: number;
  readonly bytes: number;
  readonly limitBytes: number;
  /** Nodes and values read from the device, not counting those that `check` and `stats` read. */
  readonly recordsRead: number;
}

export interface Stats {
  /** The revision that the figures describe. */
  readonly revision: number;
  readonly fileBytes: number;
  readonly pageBytes: number;
  readonly pages: PageStats;
  /** By name. */
  readonly collections: CollectionStats[];
  readonly cache: CacheStats;
}

/** Reads every node of the latest revision, but no large value. */
export function gatherStats(store: Store): Stats {
  const manager = managerOf(store);
  return readWholeFile(manager, (file: WholeFile): Stats => {
    const { header, nodes } = file;
    const { cache, records } = manager.nodes;
    const { hits, misses, usedBytes, limitBytes } = cache;
    const fileBytes = records.device.size();
    try {
      return {
        revision: header.revision,
        fileBytes,
        pageBytes: header.pageBytes,
        pages: countPages(nodes, header, fileBytes),
        collections: measureCollections(nodes, header),
        cache: { hits, misses, bytes: usedBytes, limitBytes, recordsRead: records.recordsRead },
      };
    } catch (error) {
      if (hasCode(error, 'CORRUPT')) file.requireUnmoved();
      throw error;
    }
  });
}

function countPages(nodes: NodeStore, header: Header, fileBytes: number): PageStats {
  const { pages } = FreeList.read(nodes.records, header);
  let waiting = 0;
  for (const { count } of waitingPages(nodes, header)) waiting += count;
  // The file keeps its free end until it is closed.
  const endPage = Math.max(Math.floor(fileBytes / header.pageBytes), header.endPage);
  const free = endPage - firstDataPage(header.pageBytes) - pages.takenCount;
  return { live: pages.takenCount - waiting, waiting, free };
}

function measureCollections(nodes: NodeStore, header: Header): CollectionStats[] {
  const seen = new PageSet();
  const all = new Map<string, CollectionStats>();
  // What is attached comes last, and counts towards the bytes of its owner.
  for (const [name, collection] of catalogAt(nodes, header).collections()) {
    const stats = measure(name, collection, seen);
    const owner = all.get(ownerOf(name));
    all.set(ownerOf(name), owner ? { ...owner, bytes: owner.bytes + stats.bytes } : stats);
  }
  return [...all.values()];
}

function measure(name: string, collection: OpenCollection, seen: PageSet): CollectionStats {
  const { nodes, spec, header } = collection;
  const { records } = nodes;
  let [depth, pageCount, leafBytes, leafRoomBytes] = [0, 0, 0, 0];
  for (const record of walkTree(nodes, header.root)) {
    if (record.role !== 'node') {
      pageCount += valuePages(records, record);
      continue;
    }
    if (!seen.add(record.page)) throw nodes.damage(record.address, 'it has two owners');
    record.enter();
    const { isLeaf, sizeBytes } = record.readNode();
    pageCount += records.pagesFor(sizeBytes);
    if (!isLeaf) continue;
    depth = Math.max(depth, record.depth + 1);
    leafBytes += sizeBytes;
    leafRoomBytes += records.capacity(records.pagesFor(sizeBytes));
  }
  return {
    name,
    kind: spec.kind,
    entries: collection.size,
    // The pages and their depth are the tree's, which lacks what is only logged.
    depth: collection.size === 0 ? 0 : Math.max(depth, 1),
    fill: depth === 0 ? 0 : leafBytes / leafRoomBytes,
    bytes: pageCount * records.pageBytes,
  };
}

/** The size of a large value decides how it is cut up, so it need not be read. */
function valuePages(records: RecordReader, { role, size: sizeBytes }: Reference): number {
  if (role === 'chunk') return records.pagesFor(sizeBytes);
  const fullBytes = chunkBytes(records);
  const fullChunks = Math.ceil(sizeBytes / fullBytes) - 1;
  return (
    records.pagesFor((fullChunks + 1) * records.addressBytes) +
    fullChunks * records.pagesFor(fullBytes) +
    records.pagesFor(sizeBytes - fullChunks * fullBytes)
  );
}

export interface FileFacts {
  readonly formatVersion: number;
  readonly fileBytes: number;
  readonly pageBytes: number;
  readonly keepRevisions: number;
  readonly encrypted: boolean;
}

export function gatherFileFacts(store: Store): FileFacts {
  const manager = managerOf(store);
  const { pageBytes, keepRevisions, keyInfo } = manager.latest();
  return {
    formatVersion: FORMAT_VERSION,
    fileBytes: manager.device.size(),
    pageBytes,
    keepRevisions,
    encrypted: keyInfo !== undefined,
  };
}
