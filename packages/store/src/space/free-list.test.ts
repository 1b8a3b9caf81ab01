import fc from 'fast-check';
import { MemoryDevice } from '../host/memory-device';
import { type Header, newHeader } from '../pages/header';
import { RecordReader, RecordWriter } from '../pages/records';
import { defaultHost } from '../system/node';
import { type CommitRecord, encodeCommitRecord, FreeList } from './free-list';

const PAGE_BYTES = 512;
const FIRST_PAGE = 16;
const CORRUPT = expect.objectContaining({ code: 'CORRUPT' });

/** A writer with nothing but a free list. */
class Space {
  readonly records = new RecordReader(new MemoryDevice(), PAGE_BYTES, undefined);
  readonly out = new RecordWriter(this.records);
  readonly list = new FreeList(this.records);
  header: Header = newHeader(defaultHost, PAGE_BYTES, 0);

  /** Leaves `count` extents of taken pages. */
  fragment(count: number): this {
    for (let index = 0; index < count; index++) this.list.pages.take(FIRST_PAGE + index * 2);
    return this;
  }

  commit(whole = false): Header {
    const { list } = this;
    const sequence = this.header.sequence + 1;
    const waiting = list.replaced;
    for (const pages of waiting) list.pages.freeExtent(pages);
    list.allocator.lowestFirst = whole;
    list.allocator.plan(1);
    const freeListLast = list.write(this.out, sequence, []);
    this.out.flush();
    const [{ endPage }, freeListFirstPage] = [list.pages, list.firstPage];
    return (this.header = { ...this.header, sequence, endPage, freeListLast, freeListFirstPage });
  }

  expectStored(earlier?: FreeList): FreeList {
    const read = FreeList.read(this.records, this.header, earlier);
    const state = ({ pages, chain, replaced }: FreeList) =>
      JSON.stringify([pages.whole(), pages.endPage, chain, replaced]);
    expect(state(read)).toBe(state(this.list));
    return read;
  }

  get lastRecordPages(): number {
    return this.list.chain.at(-1)!.extents.reduce((sum, { count }) => sum + count, 0);
  }
}

it('reads back after any commits, afresh or from an earlier list with changes of its own', () => {
  const step = fc.record({
    take: fc.nat(40),
    free: fc.array(fc.nat(), { maxLength: 50 }),
    whole: fc.nat(9).map((roll) => roll === 0),
    follows: fc.boolean(),
  });
  fc.assert(
    fc.property(fc.nat(600), fc.array(step, { maxLength: 25, size: 'max' }), (extents, steps) => {
      const space = new Space().fragment(extents);
      const { allocator, pages } = space.list;
      const used: number[] = [];
      let follower: FreeList | undefined;
      for (const { take, free, whole, follows } of steps) {
        allocator.plan(take);
        used.push(...allocator.take(take));
        for (const victim of free.slice(0, used.length)) {
          pages.free(used.splice(victim % used.length, 1)[0]);
        }
        space.commit(whole);
        space.expectStored();
        if (!follows) continue;
        follower = space.expectStored(follower);
        follower.allocator.take(take);
      }
    }),
    { numRuns: 30 },
  );
});

it('holds a list that fills its pages exactly, one extent more, and one fewer', () => {
  const sizes = new Set<number>();
  for (const around of [232, 484]) {
    for (let count = around - 3; count <= around + 3; count++) {
      const space = new Space().fragment(count);
      // An extent after a long gap takes three bytes, which makes the size odd, as a capacity is.
      space.list.pages.take(FIRST_PAGE + count * 2 + 200);
      sizes.add(space.records.read(space.commit().freeListLast!).length);
      space.expectStored();
    }
  }
  const { records } = new Space();
  for (const full of [records.capacity(1), records.capacity(2)]) {
    expect([...sizes]).toEqual(expect.arrayContaining([full - 2, full, full + 2]));
  }
});

it('holds more than 65,535 extents, and a small commit after them writes one page', () => {
  const space = new Space().fragment(66_000);
  space.commit();
  expect(space.lastRecordPages).toBeGreaterThan(250);
  for (let round = 0; round < 20; round++) {
    space.list.allocator.take(1);
    space.commit();
    expect(space.lastRecordPages).toBe(1);
  }
  expect(space.expectStored().pages.runCount).toBeGreaterThan(65_535);
});

it('starts its chain over, so that neither it nor the file grows with the commits', () => {
  const space = new Space().fragment(1000);
  for (let round = 0; round < 300; round++) {
    space.commit();
    expect(space.list.chain.length).toBeLessThan(20);
  }
  expect(space.expectStored().pages.takenCount).toBeLessThan(1040);
});

describe('a stored list is CORRUPT', () => {
  function readAfter(changes: Partial<CommitRecord>, birth = 2) {
    const space = new Space().fragment(10);
    const header = space.commit();
    const record = { previous: header.freeListLast, taken: [], freed: [], replaced: [] };
    const bytes = encodeCommitRecord({ ...record, ...changes }, birth, space.records.addressBytes);
    const freeListLast = space.out.write(bytes, [header.endPage], birth, true);
    space.out.flush();
    const next = { ...header, sequence: 2, endPage: header.endPage + 1, freeListLast };
    return (edit: Partial<Header> = {}) => FreeList.read(space.records, { ...next, ...edit });
  }

  it('if it takes a taken page, or frees a free one', () => {
    expect(readAfter({})().pages.takenCount).toBe(12);
    expect(readAfter({ taken: [{ page: FIRST_PAGE, count: 1 }] })).toThrow(CORRUPT);
    expect(readAfter({ freed: [{ page: FIRST_PAGE + 15, count: 1 }] })).toThrow(CORRUPT);
  });

  it('if it takes a header, or its own page', () => {
    expect(readAfter({ taken: [{ page: 0, count: 1 }] })).toThrow(CORRUPT);
    expect(readAfter({ taken: [{ page: FIRST_PAGE + 19, count: 2 ** 40 }] })).toThrow(CORRUPT);
  });

  it('if it leads forwards', () => {
    expect(readAfter({}, 1)).toThrow(/leads forwards/);
  });

  it('if it disagrees with the header', () => {
    expect(() => readAfter({})({ endPage: 1000 })).toThrow(/disagrees/);
    expect(() => readAfter({})({ freeListFirstPage: 3 })).toThrow(/disagrees/);
  });
});
