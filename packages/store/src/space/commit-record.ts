// Each commit writes one record about space. Chained together, they are the stored free list.
//
//   │ previous record's address │ pages taken │ pages freed │ pages replaced │
//
// Each list is a count and then its extents in ascending order: the gap since the last one and the
// length, as varints. A replaced extent adds its age in commits, doubled, plus 1 for bookkeeping.
// A record with no previous one starts from a file in which every page is free. A record cannot
// list its own pages, which are chosen once its size is known; they are taken after its changes.

import { type Address, ByteReader, ByteWriter, corrupt } from '@treering/core';
import type { Extent } from '../records/geometry';
import { appendAddress, takeAddress } from '../records/root';
import type { PageChanges } from './page-map';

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
