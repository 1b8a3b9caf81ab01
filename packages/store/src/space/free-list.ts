// Each commit writes one record about space. Chained together, they are the stored free list.
//
//   │ previous record's address │ pages taken │ pages freed │ pages replaced │
//
// Each list is a count and then its extents in ascending order: the gap since the last one and the
// length, as varints. A replaced extent adds its age in commits, doubled, plus 1 for bookkeeping.
// A record with no previous one starts from a file in which every page is free. A record cannot
// list its own pages, which are chosen once its size is known; they are taken after its changes.

import { type Address, ByteReader, ByteWriter, corrupt, sameAddress } from '@treering/core';
import { type Extent, extentsOf, firstDataPage } from '../pages/geometry';
import type { Header } from '../pages/header';
import {
  type PageVisitor,
  RECORD_KIND,
  type RecordReader,
  type RecordWriter,
} from '../pages/records';
import { appendAddress, takeAddress } from '../pages/root';
import { Allocator, type PageChanges, PageMap } from './page-map';

/** Pages that a commit made obsolete, and that older revisions may still need. */
export interface Replaced extends Extent {
  readonly birth: number;
  /** Part of the free list, revision tree or copied-pages tree, which snapshots never read. */
  readonly isBookkeeping: boolean;
}

export interface CommitRecord extends PageChanges {
  readonly previous: Address | undefined;
  readonly replaced: readonly Replaced[];
}

export function encodeCommitRecord(
  record: CommitRecord,
  sequence: number,
  addressBytes: number,
): Uint8Array {
  const out = appendAddress(new ByteWriter(), record.previous, addressBytes);
  writeList(out, record.taken);
  writeList(out, record.freed);
  writeList(out, record.replaced, ({ birth, isBookkeeping }: Replaced): void => {
    out.varint((sequence - birth) * 2 + Number(isBookkeeping));
  });
  return out.view();
}

export function decodeCommitRecord(
  bytes: Uint8Array,
  sequence: number,
  addressBytes: number,
): CommitRecord {
  const input = new ByteReader(bytes, 'a record of the free list');
  const plain = (extent: Extent): Extent => extent;
  return {
    previous: takeAddress(input, addressBytes),
    taken: readList(input, plain),
    freed: readList(input, plain),
    replaced: readList(input, ({ page, count }: Extent): Replaced => {
      const mark = input.varint();
      const birth = sequence - Math.floor(mark / 2);
      if (birth < 1 || birth >= sequence)
        throw corrupt(`replaced page ${page} has no possible birth`);
      return { page, count, birth, isBookkeeping: mark % 2 === 1 };
    }),
  };
}

/** In ascending order, with neighbours of one lifetime joined. */
export function coalesce(replaced: Replaced[]): Replaced[] {
  const joined: Replaced[] = [];
  for (const next of replaced.sort((a: Replaced, b: Replaced): number => a.page - b.page)) {
    const last = joined.at(-1);
    const end = last === undefined ? 0 : last.page + last.count;
    if (next.page < end) throw corrupt(`page ${next.page} has two owners`);
    if (
      next.page === end &&
      last?.birth === next.birth &&
      last.isBookkeeping === next.isBookkeeping
    ) {
      joined[joined.length - 1] = { ...last, count: last.count + next.count };
    } else joined.push(next);
  }
  return joined;
}

function writeList<T extends Extent>(
  out: ByteWriter,
  extents: readonly T[],
  writeMore?: (extent: T) => void,
): void {
  out.varint(extents.length);
  let end = 0;
  for (const extent of extents) {
    out.varint(extent.page - end).varint(extent.count);
    writeMore?.(extent);
    end = extent.page + extent.count;
  }
}

function readList<T>(input: ByteReader, readMore: (extent: Extent) => T): T[] {
  const extents: T[] = [];
  for (let remaining = input.varint(), end = 0; remaining > 0; remaining--) {
    const extent = { page: end + input.varint(), count: input.varint() };
    extents.push(readMore(extent));
    end = extent.page + extent.count;
  }
  return extents;
}

/** One record of the chain, and where it lies. */
export interface ChainLink {
  readonly address: Address;
  readonly extents: readonly Extent[];
}

type StoredLink = ChainLink & CommitRecord;

/** Estimates for when to write the list whole; they decide nothing else. */
const BYTES_PER_EXTENT = 3;
/** Work that takes about as long as writing a page. It counts too, but must not make a long chain. */
const WORDS_SCANNED_PER_PAGE = 2048;
const EXTENTS_ENCODED_PER_PAGE = 64;
const MOST_ENCODING_PAGES = 4;

export function readCommitRecord(
  records: RecordReader,
  address: Address,
  visit?: PageVisitor,
): StoredLink {
  const pages: number[] = [];
  const bytes = records.read(
    address,
    (page: number, pageBytes: Uint8Array, usedBytes: number): void => {
      pages.push(page);
      visit?.(page, pageBytes, usedBytes);
    },
  );
  const record = decodeCommitRecord(bytes, address.birth, records.addressBytes);
  // Births fall along the chain, so it cannot circle.
  if (record.previous !== undefined && record.previous.birth >= address.birth) {
    throw records.damage(address, 'the free list leads forwards');
  }
  return { ...record, address, extents: extentsOf(pages) };
}

/**
 * Which pages are free. On disk it is a chain of changes in ordinary copy-on-write records, so a
 * commit neither rewrites all of it nor touches anything that an older header relies on.
 */
export class FreeList {
  readonly pages: PageMap;
  readonly allocator: Allocator;
  /** Oldest first. */
  chain: ChainLink[] = [];
  /** What the newest commit replaced, until it is freed or moved to the copied-pages tree. */
  replaced: readonly Replaced[] = [];
  #chainPages: number = 0;
  readonly #records: RecordReader;

  constructor(records: RecordReader) {
    this.#records = records;
    this.pages = new PageMap(firstDataPage(records.pageBytes));
    this.allocator = new Allocator(this.pages, records.pageBytes);
  }

  /** The list as of `header`. An `earlier` one is used up, and saves reading what it knows. */
  static read(records: RecordReader, header: Header, earlier?: FreeList): FreeList {
    // Pages past the end may have been in use in between, so a list that reaches there starts over.
    const base = earlier && earlier.#undoToCheckpoint() <= header.endPage ? earlier : undefined;
    const known = base?.chain.at(-1)?.address;
    const links: StoredLink[] = [];
    let next = header.freeListLast;
    for (; next !== undefined && !sameAddress(next, known); next = links.at(-1)?.previous) {
      links.push(readCommitRecord(records, next));
    }
    if (next !== undefined && links.length === 0) return FreeList.read(records, header);

    const list = next !== undefined && base ? base : new FreeList(records);
    list.replaced = links[0]?.replaced ?? [];
    for (const link of links.reverse()) {
      list.pages.apply(link, header.endPage);
      list.pages.apply({ taken: link.extents, freed: [] }, header.endPage);
      list.#append(link);
    }
    list.pages.checkpoint();
    const agrees =
      list.pages.endPage === header.endPage && list.firstPage === header.freeListFirstPage;
    if (header.freeListLast !== undefined && !agrees) {
      throw records.damage(header.freeListLast, 'the free list disagrees with the header');
    }
    return list;
  }

  get firstPage(): number {
    return this.chain[0]?.extents[0].page ?? 0;
  }

  /** Writes a commit's record: last of all, as it must tell of every other page that was taken. */
  write(out: RecordWriter, sequence: number, replaced: Replaced[]): Address {
    // A compaction must move the chain's pages too. No other commit may pay for the whole list.
    const startsOver =
      this.allocator.lowestFirst ||
      this.chain.length === 0 ||
      this.#chainPages >= 2 * this.#wholePages();
    if (startsOver) {
      for (const { address, extents } of this.chain) {
        for (const { page, count } of extents) {
          replaced.push({ page, count, birth: address.birth, isBookkeeping: true });
        }
      }
      this.chain = [];
      this.#chainPages = 0;
    }
    this.replaced = coalesce(replaced);
    const { taken, freed } = startsOver ? this.pages.whole() : this.pages.sinceCheckpoint();
    const record = { previous: this.chain.at(-1)?.address, taken, freed, replaced: this.replaced };
    const bytes = encodeCommitRecord(record, sequence, this.#records.addressBytes);
    const pages = this.allocator.take(this.#records.pagesFor(bytes.length));
    const address = out.write(bytes, pages, sequence, true, RECORD_KIND.other);
    this.#append({ address, extents: extentsOf(pages) });
    this.pages.checkpoint();
    return address;
  }

  #append({ address, extents }: ChainLink): void {
    this.chain.push({ address, extents });
    for (const { count } of extents) this.#chainPages += count;
  }

  /** Writing the list whole once the chain is twice this long costs each commit a constant share. */
  #wholePages(): number {
    const { runCount, wordCount } = this.pages;
    const pages = this.#records.pagesFor(runCount * BYTES_PER_EXTENT);
    const encodingPages = Math.min(runCount / EXTENTS_ENCODED_PER_PAGE, MOST_ENCODING_PAGES);
    return Math.max(pages, encodingPages, wordCount / WORDS_SCANNED_PER_PAGE);
  }

  /** Forgets what was done since the last commit, and returns the end of the file as of then. */
  #undoToCheckpoint(): number {
    const { taken, freed } = this.pages.sinceCheckpoint();
    this.pages.apply({ taken: freed, freed: taken }, Infinity);
    return this.pages.endPage;
  }
}
