import { hasCode } from '@treering/core';
import { Bookkeeping } from './commit/bookkeeping';
import { StoreTransaction } from './commit/store-transaction';
import type { Device } from './devices/device';
import { platform } from './platform';
import type { RecordManager } from './record-manager';
import { firstDataPage, SLOT_OFFSETS } from './records/geometry';
import type { Header } from './records/header';
import { HeaderSlots } from './records/header-slots';
import { NodeStore } from './records/node-store';
import { RecordReader, TRANSFER_BYTES } from './records/record-reader';
import { RecordWriter } from './records/record-writer';
import { History } from './revisions/history';
import { Census } from './sharing/census';
import { CopiedPages, type Waiting } from './space/copied-pages';
import { FreeList } from './space/free-list';
import type { PageMap } from './space/page-map';

const CACHE_BYTES = 1024 * 1024;

/** Changes a copy without changing its data. */
export type Tidy = (transaction: StoreTransaction) => void;

/**
 * Copies the latest commit, page for page, to an empty device as a cleanly closed file. Pages that
 * no revision in it reaches may hold deleted data, and become zeros.
 */
export function writeImage(manager: RecordManager, target: Device, tidy: Tidy): void {
  const { device, pageBytes, cipher } = manager.nodes.records;
  // Not the handle's reader and cache: a transaction may be open, and they keep count.
  const nodesOn = (on: Device): NodeStore =>
    new NodeStore(new RecordReader(on, pageBytes, cipher), CACHE_BYTES);
  const { pin, header } = manager.pinWhole();
  let needed: PageMap | undefined;
  try {
    needed = unlessDamaged((): PageMap => neededPages(nodesOn(device), header));
    copyPages(device, target, header, needed);
    // The pages were copied unchecked, so nothing else would tell.
    if (manager.isOvertaken(pin)) throw manager.expired(header);
  } finally {
    manager.pins.release(pin);
  }
  const tidied =
    needed && unlessDamaged((): Header => tidyUp(nodesOn(target), header, needed, tidy));
  if (tidied === undefined) {
    platform.warn(
      `${device.name} is damaged, so this copy of it may hold deleted data; check() it`,
    );
  }
  const slots = new HeaderSlots(target, cipher);
  for (const index of SLOT_OFFSETS.keys())
    slots.write(index, { ...(tidied ?? header), clean: true });
}

/** Copies every byte of one device to another. */
export function copyDevice(source: Device, target: Device): void {
  copyRange(source, target, 0, source.size());
}

/** For a database in memory, a copy is the only way to save what is still whole. */
function unlessDamaged<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (hasCode(error, 'CORRUPT')) return undefined;
    throw error;
  }
}

/** What would stay taken if all readers left. The bookkeeping says, so no data has to be read. */
function neededPages(nodes: NodeStore, header: Header): PageMap {
  const { pages, replaced } = FreeList.read(nodes.records, header);
  const history = new History(nodes, header.history);
  const release = (waiting: Waiting): void => {
    const { isBookkeeping, birth, death } = waiting;
    if (isBookkeeping || history.newestKeptBelow(death) < birth) pages.freeExtent(waiting);
  };
  for (const extent of replaced) release({ ...extent, death: header.sequence });
  for (const filed of new CopiedPages(nodes.tree(header.copiedPages)).filed()) release(filed);
  return pages;
}

/** Commits to the copy what `tidy` changes, if anything, and blanks the pages that this replaces. */
function tidyUp(nodes: NodeStore, base: Header, neededBefore: PageMap, tidy: Tidy): Header {
  const { records } = nodes;
  const [out, freeList] = [new RecordWriter(records), FreeList.read(records, base)];
  const context = { nodes, out, freeList, hasReaders: (): boolean => false };
  const bookkeeping = new Bookkeeping(context, base);
  bookkeeping.reclaim(new Census().update([], base.sequence, false));
  const transaction = new StoreTransaction(context, base);
  transaction.isUpkeep = true;
  tidy(transaction);
  if (!transaction.changesData) return base;

  const header = bookkeeping.store(transaction, base.sequence + 1);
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
