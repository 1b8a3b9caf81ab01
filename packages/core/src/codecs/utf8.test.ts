import fc from 'fast-check';
import { codeOf, mutations, texts } from './codecs.fixture';
import { encodeUtf8, readAscii, readUtf8 } from './utf8';

const strict = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

test('text becomes standard UTF-8 and comes back, byte order mark included', () => {
  fc.assert(
    fc.property(texts, (text) => {
      const bytes = encodeUtf8(text);
      expect([...bytes]).toEqual([...Buffer.from(text)]);
      expect(readUtf8(Uint8Array.of(0xff, ...bytes, 0x80), 1, bytes.length + 1)).toBe(text);
    }),
    { numRuns: 1000 },
  );
});

test.each([0, 30, 20_000])('a lone surrogate after %i characters is refused', (count) => {
  for (const tail of ['\ud800', '\udc00', '\ud800a', '\udc00\udc00', '\udc00\ud800']) {
    expect(codeOf(() => encodeUtf8('a'.repeat(count) + tail))).toBe('INVALID');
  }
  expect(encodeUtf8('é'.repeat(count) + '😀')).toHaveLength(count * 2 + 4);
});

test('damaged bytes are CORRUPT exactly when a strict decoder rejects them', () => {
  fc.assert(
    fc.property(texts, mutations, (text, mutate) => {
      const bytes = mutate(encodeUtf8(text));
      const ascii = bytes.every((byte) => byte < 0x80);
      expect(readAscii(bytes, 0, bytes.length)).toBe(ascii ? strict.decode(bytes) : undefined);
      let expected;
      try {
        expected = strict.decode(bytes);
      } catch {
        expect(codeOf(() => readUtf8(bytes, 0, bytes.length))).toBe('CORRUPT');
        return;
      }
      expect(readUtf8(bytes, 0, bytes.length)).toBe(expected);
    }),
    { numRuns: 3000 },
  );
});

test.each(['c080', 'e08080', 'eda080', 'f0808080', 'f4908080', 'e282'])('%s is CORRUPT', (hex) => {
  expect(codeOf(() => readUtf8(Buffer.from(`${hex}ac`, 'hex'), 0, hex.length / 2))).toBe('CORRUPT');
});

test('the codecs work with neither Buffer nor isWellFormed', () => {
  const saved = Object.getOwnPropertyDescriptor(globalThis, 'Buffer');
  const { isWellFormed } = String.prototype;
  const stored = Buffer.from('ab');
  try {
    delete globalThis.Buffer;
    delete String.prototype.isWellFormed;
    jest.isolateModules(() => {
      const { codecs } = jest.requireActual('./registry');
      const text = '\ufeff' + 'é😀'.repeat(40);
      expect(codecs.string.decode(codecs.string.encode(text))).toBe(text);
      expect(codeOf(() => codecs.string.encode(`${text}\ud800`))).toBe('INVALID');
      const value = { text, long: text.slice(1), bytes: Uint8Array.of(1) };
      expect(codecs.value.decode(codecs.value.encode(value))).toStrictEqual(value);
      expect(codecs.value.decode(codecs.value.encode(stored))).toStrictEqual(Uint8Array.of(97, 98));
    });
  } finally {
    Object.defineProperty(globalThis, 'Buffer', saved);
    Object.defineProperty(String.prototype, 'isWellFormed', { value: isWellFormed });
  }
});
