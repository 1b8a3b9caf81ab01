import { type Address, hasCode, isChildLevel, type Node } from '@treering/core';
import {
  Catalog,
  chunkBytes,
  CopiedPages,
  firstDataPage,
  FreeList,
  type Header,
  linkAt,
  type NodeStore,
  PageSet,
  type RecordReader,
  type StoredCollection,
} from '@treering/store';
import type { CollectionStats, PageStats, Stats } from '../api/inspection';
import type { Connection } from '../scopes/connection';
import { readWholeFile, type WholeFile } from '../scopes/whole-file';

/** Reads every node of the latest revision, but no large value. */
export function gatherStats(connection: Connection): Stats {
  return readWholeFile(connection, (file: WholeFile): Stats => {
    const { header, nodes } = file;
    const { cache, records } = connection.manager.nodes;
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
  const { pages, replaced } = FreeList.read(nodes.records, header);
  let waiting = 0;
  for (const { count } of replaced) waiting += count;
  for (const { count } of new CopiedPages(nodes.tree(header.copiedPages)).filed()) waiting += count;
  // The file keeps its free end until it is closed.
  const endPage = Math.max(Math.floor(fileBytes / header.pageBytes), header.endPage);
  const free = endPage - firstDataPage(header.pageBytes) - pages.takenCount;
  return { live: pages.takenCount - waiting, waiting, free };
}

function measureCollections(nodes: NodeStore, header: Header): CollectionStats[] {
  const catalog = new Catalog(nodes, header.catalog);
  const seen = new PageSet();
  return catalog.names().flatMap((name: string): CollectionStats[] => {
    const collection = catalog.find(name);
    return collection ? [measure(name, collection, seen)] : [];
  });
}

function measure(name: string, collection: StoredCollection, seen: PageSet): CollectionStats {
  const { nodes, spec, header } = collection;
  const { records } = nodes;
  let [pageCount, leafBytes, leafRoomBytes] = [0, 0, 0];

  /** Returns the depth of the subtree. */
  function visit(address: Address | undefined, parentLevel?: number): number {
    if (address === undefined) return 0;
    if (!seen.add(records.pageOf(address))) throw nodes.damage(address, 'it has two owners');
    const node = nodes.read(address);
    if (parentLevel !== undefined && !isChildLevel(parentLevel, node.level)) {
      throw nodes.damage(address, `level ${node.level} cannot be under ${parentLevel}`);
    }
    const nodePages = records.pagesFor(node.sizeBytes);
    pageCount += nodePages;
    if (node.isLeaf) {
      leafBytes += node.sizeBytes;
      leafRoomBytes += records.capacity(nodePages);
    }
    let below = 0;
    for (let index = 0; index < node.count; index++) {
      if (!node.isLeaf) below = Math.max(below, visit(node.childAddress(index), node.level));
      else if (node.isExternal(index)) pageCount += valuePages(records, node, index);
    }
    nodes.cache.recycle(node);
    return below + 1;
  }

  const depth = visit(header.root?.address);
  return {
    name,
    kind: spec.kind,
    entries: header.root?.count ?? 0,
    depth,
    fill: depth === 0 ? 0 : leafBytes / leafRoomBytes,
    bytes: pageCount * records.pageBytes,
  };
}

/** The size of a large value decides how it is cut up, so it need not be read. */
function valuePages(records: RecordReader, leaf: Node, index: number): number {
  const { address, sizeBytes } = linkAt(records, leaf, index);
  if (!address.hasLinks) return records.pagesFor(sizeBytes);
  const fullBytes = chunkBytes(records);
  const fullChunks = Math.ceil(sizeBytes / fullBytes) - 1;
  return (
    records.pagesFor((fullChunks + 1) * records.addressBytes) +
    fullChunks * records.pagesFor(fullBytes) +
    records.pagesFor(sizeBytes - fullChunks * fullBytes)
  );
}
