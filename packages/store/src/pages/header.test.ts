import { writeUint16, writeUint32 } from '@treering/core';
import { zlib } from '../host/zlib';
import { defaultHost } from '../system/node';
import {
  decodeHeader,
  encodeHeader,
  type Header,
  HEADER_BYTES,
  isAuthentic,
  isUnfinishedFirstHeader,
  newHeader,
} from './header';
import fc from 'fast-check';

const cipher = defaultHost.createCipher({ key: new Uint8Array(32).fill(1) });
const uint = (bits: number, min = 0) => fc.integer({ min, max: 2 ** bits - 1 });

function headers(isEncrypted: boolean): fc.Arbitrary<Header> {
  const address = fc.record({
    offset: uint(48, 1),
    birth: uint(48),
    runPages: uint(15),
    hasLinks: fc.boolean(),
    checksum: uint(32),
    tag: isEncrypted ? fc.uint8Array({ minLength: 16, maxLength: 16 }) : fc.constant(undefined),
  });
  const count = uint(48).filter((entries) => entries > 0);
  const root = fc.option(fc.record({ address, count }), { nil: undefined });
  return fc.record({
    sequence: uint(48, 2 ** 40),
    syncedSequence: uint(40),
    revision: uint(40),
    timeMs: uint(48),
    nonce: uint(32),
    clean: fc.boolean(),
    hasAttached: fc.boolean(),
    pageBytes: fc.constantFrom(512, 4096, 65536),
    endPage: uint(32, 16),
    keepRevisions: fc.oneof(uint(47), fc.constant(Infinity)),
    keyInfo: fc.constant(isEncrypted ? cipher.keyInfo : undefined),
    freeListFirstPage: uint(32),
    freeListLast: fc.option(address, { nil: undefined }),
    catalog: root,
    history: root,
    copiedPages: root,
  });
}

function edited(edit: (bytes: Uint8Array) => void, key?: typeof cipher): Uint8Array {
  const bytes = encodeHeader(newHeader(defaultHost, 4096, 0, key), key);
  edit(bytes);
  writeUint32(bytes, HEADER_BYTES - 4, zlib.crc32(bytes.subarray(0, HEADER_BYTES - 4), 0));
  return bytes;
}

const text = (header: unknown) =>
  JSON.parse(JSON.stringify(header, (_, value) => (value === Infinity ? 'all' : value)));

it.each([false, true])('comes back as it was written (encrypted: %s)', (isEncrypted) => {
  fc.assert(
    fc.property(headers(isEncrypted), (header) => {
      const bytes = encodeHeader(header, isEncrypted ? cipher : undefined);
      expect(bytes).toHaveLength(HEADER_BYTES);
      expect(text(decodeHeader(bytes))).toEqual(text(header));
    }),
  );
});

it('is refused with any one bit flipped', () => {
  const bytes = encodeHeader(newHeader(defaultHost, 4096, 0), undefined);
  const verdicts = Array.from({ length: HEADER_BYTES * 8 }, (_, bit) => {
    const flipped = bytes.slice();
    flipped[bit >> 3] ^= 1 << (bit & 7);
    return decodeHeader(flipped);
  });
  expect(verdicts).toEqual(verdicts.map((_, bit) => (bit < 64 ? 'foreign' : 'damaged')));
});

it.each<Partial<Header>>([
  { pageBytes: 0 },
  { pageBytes: 256 },
  { pageBytes: 5000 },
  { pageBytes: 131072 },
  { endPage: 1 },
  { endPage: 2.5 },
  { syncedSequence: 1 },
  { revision: 1 },
])('is damaged with %j, whatever its checksum', (fields) => {
  expect(
    decodeHeader(encodeHeader({ ...newHeader(defaultHost, 4096, 0), ...fields }, undefined)),
  ).toBe('damaged');
});

it('tells a later version or feature from damage', () => {
  expect(decodeHeader(edited((bytes) => writeUint16(bytes, 8, 2)))).toBe('newer');
  expect(decodeHeader(edited((bytes) => writeUint16(bytes, 10, 0x8000)))).toBe('newer');
  expect(decodeHeader(edited((bytes) => writeUint16(bytes, 8, 0)))).toBe('damaged');
});

it('is not authentic once edited, even with its checksum repaired', () => {
  const [untouched, forged] = [0, 1].map((bit) => edited((bytes) => (bytes[30] ^= bit), cipher));
  expect([isAuthentic(untouched, cipher), isAuthentic(forged, cipher)]).toEqual([true, false]);
});

it('knows every start of a first header, and no later header or other text', () => {
  const first = encodeHeader(newHeader(defaultHost, 4096, 0), undefined);
  for (let end = 0; end < HEADER_BYTES; end += end < 20 ? 1 : 37) {
    expect(isUnfinishedFirstHeader(first.slice().fill(0, end))).toBe(true);
  }
  const later = encodeHeader({ ...newHeader(defaultHost, 4096, 0), sequence: 1 }, undefined);
  expect(isUnfinishedFirstHeader(later)).toBe(false);
  expect(isUnfinishedFirstHeader(new Uint8Array(HEADER_BYTES).fill(65, 0, 3))).toBe(false);
});

test('a reference with only a count, or only an address, makes a slot damaged', () => {
  const header = newHeader(defaultHost, 4096, 0);
  const address = {
    offset: 8192,
    birth: 0,
    runPages: 1,
    hasLinks: false,
    checksum: 1,
    tag: undefined,
  };
  for (const catalog of [
    { address, count: 0 },
    { address: { ...address, offset: 0 }, count: 1 },
  ]) {
    expect(decodeHeader(encodeHeader({ ...header, catalog }, undefined))).toBe('damaged');
  }
});
