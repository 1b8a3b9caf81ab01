import { hasCode } from '@treering/core';
import {
  Catalog,
  chunkBytes,
  CopiedPages,
  firstDataPage,
  FreeList,
  type Header,
  type NodeStore,
  PageSet,
  type RecordReader,
  type Reference,
  type StoredCollection,
  walkTree,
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
    entries: header.root?.count ?? 0,
    depth,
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
