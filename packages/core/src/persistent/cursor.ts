/** Moves both ways through one revision. It starts before the first entry. */
export interface BTreeCursor<K, V> {
  /** Goes to just before `key`: `next` then gives the first entry at or above it. */
  seek(key: K): this;
  beforeFirst(): this;
  afterLast(): this;
  /** Moves to the following entry and returns it; at the end, moves after the last. */
  next(): [K, V] | undefined;
  /** Moves to the preceding entry and returns it; at the start, moves before the first. */
  prev(): [K, V] | undefined;
}

interface Positions<K, V> {
  readonly size: number;
  rank(key: K): number;
  at(position: number): [K, V] | undefined;
}

/** As a revision never changes, a number is all the place that it needs. A half is a gap. */
export class PositionCursor<K, V> implements BTreeCursor<K, V> {
  readonly #tree: Positions<K, V>;
  #position: number = -0.5;

  constructor(tree: Positions<K, V>) {
    this.#tree = tree;
  }

  seek(key: K): this {
    return this.#goBefore(this.#tree.rank(key));
  }

  beforeFirst(): this {
    return this.#goBefore(0);
  }

  afterLast(): this {
    return this.#goBefore(this.#tree.size);
  }

  next(): [K, V] | undefined {
    const position = Math.floor(this.#position + 1);
    return position < this.#tree.size ? this.#goOnto(position) : void this.afterLast();
  }

  prev(): [K, V] | undefined {
    const position = Math.ceil(this.#position - 1);
    return position >= 0 ? this.#goOnto(position) : void this.beforeFirst();
  }

  #goBefore(position: number): this {
    this.#position = position - 0.5;
    return this;
  }

  #goOnto(position: number): [K, V] | undefined {
    const entry = this.#tree.at(position);
    this.#position = position;
    return entry;
  }
}
