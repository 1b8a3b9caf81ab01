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
