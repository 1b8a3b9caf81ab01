import { Random, testSeed } from '@treering/testkit';
import { x86 } from 'murmurhash3js-revisited';
import { hashBetween, murmurHash3 } from './hash';

const text = (value) => new TextEncoder().encode(value);

test.each([
  ['', 0, 0],
  ['', 1, 0x514e28b7],
  ['', 0xffffffff, 0x81f16f39],
  ['\0\0\0\0', 0, 0x2362f9de],
  ['a', 0x9747b28c, 0x7fa09ea6],
  ['ab', 0x9747b28c, 0x74875592],
  ['abc', 0x9747b28c, 0xc84a62dd],
  ['abcd', 0x9747b28c, 0xf0478627],
  ['Hello, world!', 0x9747b28c, 0x24884cba],
  ['The quick brown fox jumps over the lazy dog', 0x9747b28c, 0x2fa826cd],
  ['The quick brown fox jumps over the lazy dog', 0, 0x2e4ff723],
])('%j with seed %d has its published hash', (input, seed, hash) => {
  expect(murmurHash3(text(input), seed)).toBe(hash);
});

test("it gives SMHasher's verification value", () => {
  const key = Uint8Array.from({ length: 256 }, (_, at) => at);
  const hashes = Buffer.alloc(256 * 4);
  for (let length = 0; length < 256; length++) {
    hashes.writeUInt32LE(murmurHash3(key.subarray(0, length), 256 - length), length * 4);
  }
  expect(murmurHash3(hashes)).toBe(0xb0f57ee3);
});

test(`it agrees with another implementation at every length and alignment (seed ${testSeed})`, () => {
  const random = new Random(testSeed);
  const bytes = random.bytes(1100);
  const lengths = [...Array(300).keys(), 1021, 1022, 1023, 1024];
  for (const length of lengths) {
    for (let start = 0; start < 8; start++) {
      const seed = random.pick([0, 2 ** 31, 2 ** 32 - 1, random.uint32()]);
      const expected = x86.hash32(bytes.slice(start, start + length), seed);
      expect(murmurHash3(bytes.subarray(start, start + length), seed)).toBe(expected);
      expect(hashBetween(bytes, start, start + length, seed) >>> 0).toBe(expected);
    }
  }
});

test.each([
  ['text', 0],
  [[1, 2], 0],
  [new Uint16Array(2), 0],
  [undefined, 0],
  [text('a'), -1],
  [text('a'), 2 ** 32],
  [text('a'), 0.5],
  [text('a'), '1'],
])('%p with seed %p is refused', (bytes, seed) => {
  expect(() => murmurHash3(bytes, seed)).toThrow(expect.objectContaining({ code: 'INVALID' }));
});
