// MurmurHash3 can be run backwards, so tests can have real keys with any hash they like.

const WORD_BYTES = 4;

/** The number that undoes a multiplication by `odd`, modulo 2^32, by Newton's method. */
function inverseOf(odd: number): number {
  let inverse = odd;
  for (let round = 0; round < 4; round++) inverse = Math.imul(inverse, 2 - Math.imul(odd, inverse));
  return inverse;
}

const divide = (word: number, odd: number): number => Math.imul(word, inverseOf(odd));
const rotate = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits));

/** The `serial`-th key of `length` bytes, a multiple of 4 from 8 up, that has this hash and seed. */
export function keyWithHash(
  hash: number,
  serial: number,
  seed: number,
  length: number = 8,
): Uint8Array {
  const key = new Uint8Array(length);
  const words = new DataView(key.buffer);
  const lastAt = length - WORD_BYTES;
  words.setUint32(lastAt - WORD_BYTES, serial);

  let before = seed;
  for (let at = 0; at < lastAt; at += WORD_BYTES) {
    const block = Math.imul(
      rotate(Math.imul(words.getInt32(at, true), 0xcc9e2d51), 15),
      0x1b873593,
    );
    before = (Math.imul(rotate(before ^ block, 13), 5) + 0xe6546b64) | 0;
  }
  let after = divide(hash ^ (hash >>> 16), 0xc2b2ae35);
  after = divide(after ^ (after >>> 13) ^ (after >>> 26), 0x85ebca6b);
  after = after ^ (after >>> 16) ^ length;
  const block = rotate(divide((after - 0xe6546b64) | 0, 5), 32 - 13) ^ before;
  words.setInt32(lastAt, divide(rotate(divide(block, 0x1b873593), 32 - 15), 0xcc9e2d51), true);
  return key;
}
