/** A small seeded generator (Chris Doty-Humphrey's sfc32), so that one number replays a run. */
export class Random {
  readonly seed: number;
  readonly #state: Int32Array;

  /** Any safe integer is a seed. */
  constructor(seed: number) {
    this.seed = seed;
    this.#state = Int32Array.of(0, seed, Math.floor(seed / 2 ** 32), 1);
    // Neighbouring seeds begin alike, and part after a few rounds.
    for (let round = 0; round < 15; round++) this.uint32();
  }

  uint32(): number {
    const state = this.#state;
    const result = (state[0] + state[1] + state[3]++) >>> 0;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + result;
    return result;
  }

  /** From 0 up to but not including 1. */
  fraction(): number {
    return this.uint32() / 2 ** 32;
  }

  /** An integer from 0 up to but not including `bound`. */
  below(bound: number): number {
    return Math.floor(this.fraction() * bound);
  }

  /** An integer from `min` to `max`, both included. */
  between(min: number, max: number): number {
    return min + this.below(max - min + 1);
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }

  shuffled<T>(items: readonly T[]): T[] {
    const result = [...items];
    for (let last = result.length - 1; last > 0; last--) {
      const other = this.below(last + 1);
      [result[last], result[other]] = [result[other], result[last]];
    }
    return result;
  }

  bytes(count: number): Uint8Array {
    const bytes = new Uint8Array(count);
    for (let at = 0; at < count; at++) bytes[at] = this.uint32();
    return bytes;
  }

  /** A generator in the same state, which goes on by itself. */
  clone(): Random {
    const copy = new Random(this.seed);
    copy.#state.set(this.#state);
    return copy;
  }
}
