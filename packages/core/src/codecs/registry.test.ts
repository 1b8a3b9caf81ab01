import { ByteWriter } from '../bytes/bytes';
import { builtInCodec, coderFor, codecs } from './registry';
import { codeOf, readBack, written } from './codecs.fixture';

const raw = { id: 'raw', encode: (bytes) => bytes, decode: (bytes) => bytes };

test('built-ins are frozen and found by their names', () => {
  expect(Object.isFrozen(codecs)).toBe(true);
  for (const [name, codec] of Object.entries(codecs)) {
    expect(Object.isFrozen(codec)).toBe(true);
    expect(builtInCodec(name)).toBe(codec);
    expect(coderFor(codec).isUtf8).toBe(name === 'string');
  }
  expect(builtInCodec('constructor')).toBeUndefined();
});

test('a built-in from another copy of the library gets the fast coder', () => {
  jest.isolateModules(() => {
    const other = jest.requireActual('./registry').codecs.value;
    expect(other).not.toBe(codecs.value);
    expect(coderFor(other).write).toBe(coderFor(codecs.value).write);
  });
});

test('a spread copy keeps its overrides', () => {
  const reversed = { ...codecs.string, compare: (a, b) => b.localeCompare(a) };
  expect(coderFor(reversed).codec).toBe(reversed);
  expect(codeOf(() => coderFor(reversed).writePrefix('a', new ByteWriter()))).toBe('INVALID');
  const encode = (text) => codecs.string.encode(text.toLowerCase());
  expect([...written(coderFor({ ...codecs.string, id: 'lower', encode }), 'A')]).toEqual([97]);
  const bytes = written(
    coderFor({ ...codecs.value, id: 'mine' }),
    { a: 1 },
    { shapes: new Uint8Array(0) },
  );
  expect(codecs.value.decode(bytes)).toEqual({ a: 1 });
});

test('malformed codecs are refused', () => {
  const changes = [
    { id: '' },
    { id: 5 },
    { id: 'é'.repeat(128) },
    { id: '\ud800' },
    { id: 'bytes' },
  ];
  for (const codec of [
    ...[undefined, null, 'string', {}, { ...codecs.string, id: 'json' }],
    ...[...changes, { encode: 1 }, { decode: undefined }, { compare: 1 }].map((c) => ({
      ...raw,
      ...c,
    })),
    { ...codecs.string, encode: raw.encode },
    { ...codecs.string, decode: raw.decode },
  ]) {
    expect(codeOf(() => coderFor(codec))).toBe('INVALID');
  }
  expect(coderFor({ ...raw, id: 'a'.repeat(255) }).isUtf8).toBe(false);
});

test("a user's codec gets copies, and must return bytes and values", () => {
  const coder = coderFor(raw);
  expect([...readBack(coder, written(coder, Buffer.of(1, 2)))]).toEqual([1, 2]);
  const out = new ByteWriter();
  coder.writePrefix(Uint8Array.of(7), out);
  expect([...out.view()]).toEqual([7]);
  expect(codeOf(() => written(coder, 'text'))).toBe('INVALID');
  expect(codeOf(() => written(coder, undefined))).toBe('INVALID');
  expect(codeOf(() => readBack(coderFor({ ...raw, decode() {} }), out.view()))).toBe('INVALID');
});
