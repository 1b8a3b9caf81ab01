import type { Device } from './devices/device';
import type { RecordManager } from './record-manager';
import { firstDataPage, HEADER_AREA_BYTES } from './records/geometry';
import type { Header } from './records/header';
import { HeaderSlots } from './records/header-slots';
import { TRANSFER_BYTES } from './records/record-reader';

/** Copies the latest commit, page for page, to an empty device as a cleanly closed file. */
export function writeImage(manager: RecordManager, target: Device): void {
  const { pin, header } = manager.pinWhole();
  try {
    copyPages(manager.device, target, header);
    // The pages were copied unchecked, so nothing else would tell.
    if (manager.isOvertaken(pin)) throw manager.expired(header);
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

function copyPages(source: Device, target: Device, { endPage, pageBytes }: Header): void {
  if (endPage > firstDataPage(pageBytes)) {
    copyRange(source, target, HEADER_AREA_BYTES, endPage * pageBytes);
  }
}

function copyRange(source: Device, target: Device, start: number, end: number): void {
  const buffer = new Uint8Array(Math.min(TRANSFER_BYTES, end - start));
  for (let offset = start; offset < end; offset += buffer.length) {
    const part = buffer.subarray(0, end - offset);
    // A writer elsewhere may have cut off pages that were only waiting.
    part.fill(0, source.read(part, offset));
    target.write(part, offset);
  }
}
