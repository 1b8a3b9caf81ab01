import { hasCode } from '@treering/core';
import type { Device } from './devices/device';
import { platform } from './platform';
import type { RecordManager } from './record-manager';
import { firstDataPage } from './records/geometry';
import type { Header } from './records/header';
import { HeaderSlots } from './records/header-slots';
import { NodeStore } from './records/node-store';
import { RecordReader, TRANSFER_BYTES } from './records/record-reader';
import { History } from './revisions/history';
import { CopiedPages, type Waiting } from './space/copied-pages';
import { FreeList } from './space/free-list';
import type { PageMap } from './space/page-map';

const BOOKKEEPING_CACHE_BYTES = 1024 * 1024;

/**
 * Copies the latest commit, page for page, to an empty device as a cleanly closed file. Pages that
 * no revision in it reaches may hold deleted data, and become zeros.
 */
export function writeImage(manager: RecordManager, target: Device): void {
  const { pin, header } = manager.pinWhole();
  try {
    const needed = neededPages(manager, header);
    copyPages(manager.device, target, header, needed);
    // The pages were copied unchecked, so nothing else would tell.
    if (manager.isOvertaken(pin)) throw manager.expired(header);
    if (needed === undefined) {
      platform.warn(
        `the record of free pages in ${manager.device.name} is damaged, so this copy has all ` +
          'pages, with any deleted data in them. db.backup() makes a sound copy',
      );
    }
    const slots = new HeaderSlots(target, manager.nodes.records.cipher);
    slots.write(0, { ...header, clean: true });
    slots.write(1, { ...header, clean: true });
  } finally {
    manager.pins.release(pin);
  }
}

/** Copies every byte of one device to another. */
export function copyDevice(source: Device, target: Device): void {
  copyRange(source, target, 0, source.size());
}

/** What would stay taken if all readers left. The bookkeeping says, so no data has to be read. */
function neededPages(manager: RecordManager, header: Header): PageMap | undefined {
  const { device, pageBytes, cipher } = manager.nodes.records;
  // Not the handle's reader and cache: a transaction may be open, and they keep count.
  const nodes = new NodeStore(new RecordReader(device, pageBytes, cipher), BOOKKEEPING_CACHE_BYTES);
  try {
    const { pages, replaced } = FreeList.read(nodes.records, header);
    const history = new History(nodes, header.history);
    const release = (waiting: Waiting): void => {
      const isKept =
        !waiting.isBookkeeping && history.newestKeptBelow(waiting.death) >= waiting.birth;
      if (!isKept) pages.freeExtent(waiting);
    };
    for (const extent of replaced) release({ ...extent, death: header.sequence });
    for (const filed of new CopiedPages(nodes.tree(header.copiedPages)).filed()) release(filed);
    return pages;
  } catch (error) {
    // The data may be whole, and for a database in memory this copy is the way to save it.
    if (hasCode(error, 'CORRUPT')) return undefined;
    throw error;
  }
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
