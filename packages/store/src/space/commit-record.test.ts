import { ADDRESS_BYTES } from '@treering/core';
import { coalesce, decodeCommitRecord, encodeCommitRecord, type Replaced } from './free-list';
import fc from 'fast-check';

const CORRUPT = expect.objectContaining({ code: 'CORRUPT' });
const SEQUENCE = 2 ** 40;

function ascending(gap: fc.Arbitrary<number>, birth: fc.Arbitrary<number>) {
  const step = fc.tuple(gap, fc.integer({ min: 1, max: 5 }), birth, fc.boolean());
  return fc.array(step).map((steps) => {
    let end = 0;
    return steps.map(([gap, count, birth, isBookkeeping]): Replaced => {
      end += gap + count;
      return { page: end - count, count, birth, isBookkeeping };
    });
  });
}

const replaced = ascending(
  fc.oneof(fc.nat(200), fc.integer({ min: 2 ** 31, max: 2 ** 35 })),
  fc.integer({ min: 1, max: SEQUENCE - 1 }),
);
const extents = replaced.map((list) => list.map(({ page, count }) => ({ page, count })));
const address = { offset: 2 ** 40, birth: 7, runPages: 1, hasLinks: true, checksum: 2 ** 32 - 1 };
const previous = fc.constantFrom(undefined, { ...address, tag: undefined });
const record = fc.record({ previous, taken: extents, freed: extents, replaced });
const decode = (bytes: Uint8Array) => decodeCommitRecord(bytes, SEQUENCE, ADDRESS_BYTES);

it('comes back as it was written, and is CORRUPT if cut short', () => {
  fc.assert(
    fc.property(record, fc.nat(), (written, cut) => {
      const bytes = encodeCommitRecord(written, SEQUENCE, ADDRESS_BYTES);
      expect(decode(bytes)).toEqual(written);
      expect(() => decode(bytes.subarray(0, cut % bytes.length))).toThrow(CORRUPT);
    }),
  );
});

it('refuses a list that claims more extents than there are bytes', () => {
  const count = [0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f];
  expect(() => decode(Uint8Array.of(...new Uint8Array(ADDRESS_BYTES), ...count))).toThrow(CORRUPT);
});

it.each([0, SEQUENCE])('refuses replaced pages born in commit %i', (birth) => {
  const replaced = [{ page: 2, count: 1, birth, isBookkeeping: false }];
  const written = { previous: undefined, taken: [], freed: [], replaced };
  expect(() => decode(encodeCommitRecord(written, SEQUENCE, ADDRESS_BYTES))).toThrow(CORRUPT);
});

describe('coalesce', () => {
  const pagesOf = (list: Replaced[]) =>
    list.flatMap(({ page, count, birth, isBookkeeping }) =>
      Array.from({ length: count }, (_, at) => `${page + at} ${birth} ${isBookkeeping}`),
    );

  it("keeps each page's lifetime, and joins all that can be joined", () => {
    fc.assert(
      fc.property(ascending(fc.nat(1), fc.constantFrom(1, 2)), (list) => {
        const joined = coalesce([...list].reverse());
        expect(pagesOf(joined)).toEqual(pagesOf(list));
        joined.slice(1).forEach((next, at) => {
          const { page, count, ...lifetime } = joined[at];
          expect(next).not.toMatchObject({ page: page + count, ...lifetime });
        });
      }),
    );
  });

  it('refuses a page that is replaced twice', () => {
    const pages = { page: 5, count: 3, birth: 1, isBookkeeping: false };
    expect(() => coalesce([pages, { ...pages, page: 7 }])).toThrow(CORRUPT);
  });
});
