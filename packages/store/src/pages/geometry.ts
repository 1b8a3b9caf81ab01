/** The two header slots lie in separate 4 KiB blocks, so one torn block cannot take both. */
export const SLOT_OFFSETS: readonly number[] = [0, 4096];
export const HEADER_AREA_BYTES = 8192;

export const MIN_PAGE_BYTES = 512;
export const MAX_PAGE_BYTES = 65536;
export const DEFAULT_PAGE_BYTES = 4096;
export const MAX_FILE_BYTES = 2 ** 48;

/** Adjacent pages. A page's number is its offset divided by the page size. */
export interface Extent {
  readonly page: number;
  readonly count: number;
}

export function isPageSize(bytes: number): boolean {
  return bytes >= MIN_PAGE_BYTES && bytes <= MAX_PAGE_BYTES && Number.isInteger(Math.log2(bytes));
}

export function firstDataPage(pageBytes: number): number {
  return Math.ceil(HEADER_AREA_BYTES / pageBytes);
}

/** Joins neighbours, in the order given. */
export function extentsOf(pages: readonly number[]): Extent[] {
  const extents: Extent[] = [];
  for (let start = 0, end = 1; start < pages.length; start = end++) {
    while (pages[end] === pages[end - 1] + 1) end++;
    extents.push({ page: pages[start], count: end - start });
  }
  return extents;
}

/** A set of page numbers that stays small when they lie close together. */
export class PageSet {
  /** Sixteen pages to an entry, which keeps the bits a small integer. */
  readonly #groups: Map<number, number> = new Map();

  has(page: number): boolean {
    return ((this.#groups.get(Math.floor(page / 16)) ?? 0) & (1 << (page & 15))) !== 0;
  }

  /** Says whether the page is new to the set. */
  add(page: number): boolean {
    const group = Math.floor(page / 16);
    const bits = this.#groups.get(group) ?? 0;
    this.#groups.set(group, bits | (1 << (page & 15)));
    return (bits & (1 << (page & 15))) === 0;
  }

  delete(page: number): void {
    const group = Math.floor(page / 16);
    this.#groups.set(group, (this.#groups.get(group) ?? 0) & ~(1 << (page & 15)));
  }

  *[Symbol.iterator](): Iterator<number> {
    for (const [group, bits] of this.#groups) {
      for (let bit = 0; bits >> bit !== 0; bit++) if ((bits >> bit) & 1) yield group * 16 + bit;
    }
  }
}
