export const SECTOR_BYTES = 512;

/**
 * A sparse file. A sector's bytes are never edited, only replaced, so copies of the file and the
 * log of unsynced writes can all share them. A missing sector reads as zeros.
 */
export class Sectors {
  sizeBytes: number;
  readonly #sectors: Map<number, Uint8Array>;

  constructor(original?: Sectors) {
    this.sizeBytes = original?.sizeBytes ?? 0;
    this.#sectors = new Map(original === undefined ? [] : original.#sectors);
  }

  get(index: number): Uint8Array | undefined {
    return this.#sectors.get(index);
  }

  set(index: number, bytes: Uint8Array | undefined): void {
    if (bytes === undefined) this.#sectors.delete(index);
    else this.#sectors.set(index, bytes);
  }

  read(target: Uint8Array, offset: number): number {
    const count = Math.max(0, Math.min(target.length, this.sizeBytes - offset));
    for (let done = 0; done < count;) {
      const start = (offset + done) % SECTOR_BYTES;
      const length = Math.min(count - done, SECTOR_BYTES - start);
      const sector = this.get(Math.floor((offset + done) / SECTOR_BYTES));
      if (sector === undefined) target.fill(0, done, done + length);
      else
        target.set(length < SECTOR_BYTES ? sector.subarray(start, start + length) : sector, done);
      done += length;
    }
    return count;
  }

  /** Returns the sectors that it replaced, as they now are. */
  write(source: Uint8Array, offset: number): SectorVersion[] {
    if (source.length === 0) return [];
    const first = Math.floor(offset / SECTOR_BYTES);
    const count = Math.ceil((offset + source.length) / SECTOR_BYTES) - first;
    const span = new Uint8Array(count * SECTOR_BYTES);
    span.set(this.get(first) ?? []);
    span.set(this.get(first + count - 1) ?? [], span.length - SECTOR_BYTES);
    span.set(source, offset % SECTOR_BYTES);

    const versions: SectorVersion[] = [];
    for (let at = 0; at < count; at++) {
      const bytes = span.subarray(at * SECTOR_BYTES, (at + 1) * SECTOR_BYTES);
      this.set(first + at, bytes);
      versions.push({ index: first + at, bytes });
    }
    this.sizeBytes = Math.max(this.sizeBytes, offset + source.length);
    return versions;
  }

  /** Sets the length and zeroes all beyond it. Returns the sectors that this changed. */
  truncate(sizeBytes: number): SectorVersion[] {
    const versions: SectorVersion[] = [];
    for (const [index, old] of this.#sectors) {
      const keptBytes = sizeBytes - index * SECTOR_BYTES;
      if (keptBytes >= SECTOR_BYTES) continue;
      const bytes = keptBytes > 0 ? old.slice().fill(0, keptBytes) : undefined;
      this.set(index, bytes);
      versions.push({ index, bytes });
    }
    this.sizeBytes = sizeBytes;
    return versions;
  }

  flipBit(offset: number, bit: number): void {
    this.set(
      Math.floor(offset / SECTOR_BYTES),
      flipped(this.get(Math.floor(offset / SECTOR_BYTES)), offset, bit),
    );
  }
}

export interface SectorVersion {
  readonly index: number;
  readonly bytes: Uint8Array | undefined;
}

function flipped(sector: Uint8Array | undefined, offset: number, bit: number): Uint8Array {
  const bytes = sector?.slice() ?? new Uint8Array(SECTOR_BYTES);
  bytes[offset % SECTOR_BYTES] ^= 1 << bit;
  return bytes;
}
