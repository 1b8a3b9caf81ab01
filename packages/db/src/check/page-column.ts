const BLOCK_PAGES = 1024;

type Block = Uint8Array | Uint32Array | Float64Array;

/** A number for each page, 0 at first. Memory is taken in blocks, and only where one is set. */
export class PageColumn {
  readonly #blocks: Map<number, Block> = new Map();
  readonly #Block: new (length: number) => Block;

  constructor(blockType: new (length: number) => Block) {
    this.#Block = blockType;
  }

  get(page: number): number {
    return this.#blocks.get(Math.floor(page / BLOCK_PAGES))?.[page % BLOCK_PAGES] ?? 0;
  }

  set(page: number, value: number): void {
    const index = Math.floor(page / BLOCK_PAGES);
    const block = this.#blocks.get(index) ?? new this.#Block(BLOCK_PAGES);
    this.#blocks.set(index, block);
    block[page % BLOCK_PAGES] = value;
  }
}
