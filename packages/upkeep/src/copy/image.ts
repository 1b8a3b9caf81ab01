import { equalBytes } from '@treering/core';
import { algorithmOf } from '@treering/kinds';
import type { Device, Host, Store } from '@treering/store';
import {
  Bookkeeping,
  Census,
  encodeCollectionHeader,
  firstDataPage,
  FreeList,
  type Head,
  type Header,
  HeaderSlots,
  History,
  managerOf,
  NodeStore,
  type PageMap,
  type PageTransaction,
  RecordReader,
  RecordWriter,
  SLOT_OFFSETS,
  TRANSFER_BYTES,
} from '@treering/store/records';
import { readWholeFile, unlessCorrupt, waitingPages, type WholeFile } from '../base/whole-file';
import { shapesInUse } from './revision-copier';

const CACHE_BYTES = 1024 * 1024;

/**
 * Copies the latest commit, page for page, to an empty device as a cleanly closed file. Pages that
 * no revision in it reaches may hold deleted data, and become zeros.
 */
export function writeImage(store: Store, target: Device): void {
  const manager = managerOf(store);
  const { pageBytes, cipher } = manager.nodes.records;
  const [header, needed] = readWholeFile(
    manager,
    ({ header, nodes, requireUnmoved }: WholeFile) => {
      // For a database in memory, a copy is the only way to save what is still whole.
      const needed = unlessCorrupt((): PageMap => neededPages(nodes, header));
      copyPages(manager.device, target, header, needed);
      // The pages were copied unchecked, so nothing else would tell.
      requireUnmoved();
      return [header, needed] as const;
    },
  );
  const copy = new NodeStore(new RecordReader(target, pageBytes, cipher), CACHE_BYTES);
  let latest: Head = header;
  const isTidy =
    needed &&
    unlessCorrupt((): boolean => {
      if (latest.logged)
        latest = amend(store.host, copy, latest, (merge: PageTransaction) => merge.leaveLog());
      latest = amend(store.host, copy, latest, blankUnusedShapes);
      return true;
    });
  if (!isTidy) {
    store.host.warn(
      `${store.name} is damaged, so this copy of it may hold deleted data; check() it`,
    );
  }
  // A log that could not be merged stays, as after a kill.
  const { logged, sequence } = latest;
  // It is no replica, as later changesets may use the shapes that it has blanked.
  const closed = { syncedSequence: sequence, clean: !logged, origin: undefined };
  const stored = { ...latest, ...logged?.header, ...closed };
  const slots = new HeaderSlots(target, cipher);
  for (const index of SLOT_OFFSETS.keys()) slots.write(index, stored);
}

/** Copies every byte of one device to another. */
export function copyDevice(source: Device, target: Device): void {
  copyRange(source, target, 0, source.size());
}

/** What would stay taken if all readers left. The bookkeeping says, so no data has to be read. */
function neededPages(nodes: NodeStore, header: Header): PageMap {
  const { pages } = FreeList.read(nodes.records, header);
  const history = new History(nodes, header.history);
  for (const waiting of waitingPages(nodes, header)) {
    const { isBookkeeping, birth, death } = waiting;
    if (isBookkeeping || history.newestKeptBelow(death) < birth) pages.freeExtent(waiting);
  }
  return pages;
}

/** Commits some upkeep to the copy, if `work` finds any, and blanks the pages that this replaces. */
function amend(
  host: Host,
  nodes: NodeStore,
  base: Head,
  work: (transaction: PageTransaction) => void,
): Head {
  const { records } = nodes;
  const neededBefore = neededPages(nodes, base);
  const [out, freeList] = [new RecordWriter(records), FreeList.read(records, base)];
  const context = { host, algorithmOf, nodes, out, freeList, hasReaders: (): boolean => false };
  const bookkeeping = new Bookkeeping(context, base);
  bookkeeping.reclaim(new Census().update([], base.sequence, false));
  const transaction = bookkeeping.begin();
  transaction.isUpkeep = true;
  work(transaction);
  if (!transaction.changesData && !base.logged) return base;

  const header = bookkeeping.store(transaction, transaction.sequence);
  const needed = neededPages(nodes, header);
  const zeros = new Uint8Array(base.pageBytes);
  for (let page = firstDataPage(base.pageBytes); page < base.endPage; page++) {
    if (neededBefore.isTaken(page) && !needed.isTaken(page)) out.writePage(page, zeros);
  }
  out.flush();
  return header;
}

function copyPages(source: Device, target: Device, header: Header, needed?: PageMap): void {
  const { endPage, pageBytes } = header;
  const firstPage = firstDataPage(pageBytes);
  if (endPage === firstPage) return;
  const blank = (part: Uint8Array, offset: number): void => {
    for (let at = 0; needed !== undefined && at < part.length; at += pageBytes) {
      if (!needed.isTaken((offset + at) / pageBytes)) part.fill(0, at, at + pageBytes);
    }
  };
  copyRange(source, target, firstPage * pageBytes, endPage * pageBytes, blank);
}

function copyRange(
  source: Device,
  target: Device,
  start: number,
  end: number,
  edit?: (part: Uint8Array, offset: number) => void,
): void {
  const buffer = new Uint8Array(Math.min(TRANSFER_BYTES, end - start));
  for (let offset = start; offset < end; offset += buffer.length) {
    const part = buffer.subarray(0, end - offset);
    // A writer elsewhere may have cut off pages that were only waiting.
    part.fill(0, source.read(part, offset));
    edit?.(part, offset);
    target.write(part, offset);
  }
}

function blankUnusedShapes(transaction: PageTransaction): void {
  const { catalog, draft } = transaction;
  for (const [name, collection] of [...catalog.collections()]) {
    if (collection.shapes.length === 0) continue;
    const census = shapesInUse(collection, undefined, []);
    let step = census.next();
    while (!step.done) step = census.next();
    if (equalBytes(step.value, collection.shapes)) continue;
    const header = { ...collection.header, shapes: step.value };
    transaction.putHeader(name, encodeCollectionHeader(header, draft.addressBytes));
  }
}
