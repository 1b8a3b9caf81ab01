import fc from 'fast-check';
import { copyMemory, skipEqualWords } from './bytes';

const withWords = (bytes: Uint8Array) => ({ bytes, words: new DataView(bytes.buffer) });

it('copies exactly the bytes asked for, by words or not', () => {
  const source = withWords(Uint8Array.from({ length: 300 }, (_, at) => (at % 255) + 1));
  fc.assert(
    fc.property(fc.nat(9), fc.nat(250), fc.nat(9), fc.boolean(), (start, length, at, byWords) => {
      const target = withWords(new Uint8Array(300));
      const words = byWords ? source.words : undefined;
      copyMemory(source.bytes, words, start, start + length, target, at);
      const expected = new Uint8Array(300);
      expected.set(source.bytes.subarray(start, start + length), at);
      expect(target.bytes).toEqual(expected);
    }),
  );
});

it('skips the whole words before the first difference, and none past the length', () => {
  fc.assert(
    fc.property(fc.nat(40), fc.nat(40), (differsAt, length) => {
      const [a, b] = [withWords(new Uint8Array(50)), withWords(new Uint8Array(50))];
      b.bytes[3 + differsAt] = 1;
      expect(skipEqualWords(a, 1, b, 3, length)).toBe(Math.min(differsAt, length) & ~3);
    }),
  );
});
