/** Scrambles a 32-bit integer. No two give the same result. */
export function mix(x: number): number {
  x = Math.imul(x ^ (x >>> 16), 0x7feb352d);
  x = Math.imul(x ^ (x >>> 15), 0x846ca68b);
  return (x ^ (x >>> 16)) >>> 0;
}

export function hex(x: number): string {
  return x.toString(16).padStart(8, '0');
}

/** V8 joins concatenated strings on first use. Doing it here keeps that cost out of the timing. */
export function flat(text: string): string {
  return Buffer.from(text).toString();
}

export function times<T>(length: number, make: (index: number) => T): T[] {
  return Array.from({ length }, (_, index) => make(index));
}

/** Distinct 16-character keys in no order. */
export function randomKeys(count: number): string[] {
  return times(count, (i) => flat(hex(mix(i)) + hex(mix(i + 0x40000000))));
}

/** Makes 4,096 values ahead of time, and returns a function that deals them out by index. */
export function valuePool<V>(make: (index: number) => V): (index: number) => V {
  const values = times(4096, make);
  return (index: number): V => values[index & 4095];
}

export function hexValues(length: number): (index: number) => string {
  const words = Math.ceil(length / 8);
  return valuePool((i) => {
    const text = times(words, (j) => hex(mix(i * words + j + 7))).join('');
    return flat(text.slice(0, length));
  });
}

/** The integers below `count` in a random order that is the same in every run. */
export function shuffledIndexes(count: number): number[] {
  const indexes = times(count, (i) => i);
  for (let i = count - 1; i > 0; i--) {
    const other = mix(i) % (i + 1);
    [indexes[i], indexes[other]] = [indexes[other], indexes[i]];
  }
  return indexes;
}
