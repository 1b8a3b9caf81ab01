// A changeset takes a replica from one published revision to the next. Its head:
//
//   │ kind 1 │ feed 16 │ number 6 │ parent 32 │ term 8 │ revision 6 │ time 6 │ since 6 │
//   │ page size 4 │ size 6 │ weight 6 │ bundle 8 │ parts 4 │ hash of the parts 32 │
import { ByteReader, ByteWriter, corrupt } from '@treering/core';
import { isPageSize } from '@treering/store/records';
import { type Envelopes, HASH_BYTES, hashOf, type Layout } from './envelope';

export const FEED_BYTES = 16;
export const TERM_BYTES = 8;
export const BUNDLE_BYTES = 8;

/** The parent of a whole changeset that is the first, or follows one that could not be read. */
export const NO_PARENT: Uint8Array = new Uint8Array(HASH_BYTES);

/** A replica's sequence counts on from its revision, and has 48 bits. */
const MOST_REVISION = 2 ** 47;

const CHANGESET: Layout = { magic: 'TREECHNG', headBytes: 141 };
export const PART: Layout = { magic: 'TREEPART', headBytes: BUNDLE_BYTES + 4 };

/**
 * - `step`: its edits apply to the revision of the changeset before it.
 * - `whole`: they apply to an empty database, and the result replaces that revision.
 * - `base`: a whole one that lies beside the feed, and stands for the changeset of its number.
 */
const KINDS = ['step', 'whole', 'base'] as const;
export type ChangesetKind = (typeof KINDS)[number];

/** A place in a feed. A replica stores its own with each commit. */
export interface Origin {
  readonly feed: Uint8Array;
  /** Counts from 1. */
  readonly number: number;
  /** Of that changeset, and so of all before it. */
  readonly hash: Uint8Array;
}

export interface ChangesetHead extends Omit<Origin, 'hash'> {
  readonly kind: ChangesetKind;
  /** The hash of the changeset before it, or of the one that a base stands for. */
  readonly parent: Uint8Array;
  /** Names the database that may publish here. A promotion draws a new one. */
  readonly term: Uint8Array;
  readonly revision: number;
  readonly timeMs: number;
  /** From when the source was at this revision. Unlike `timeMs`, it never falls along a feed. */
  readonly sinceMs: number;
  readonly pageBytes: number;
  /** Of all its edits. */
  readonly sizeBytes: number;
  /** What it costs to replay the feed up to here, in bytes. */
  readonly weight: number;
  /** Leading edits that did not fit are in the parts of this bundle. */
  readonly bundle: Uint8Array;
  readonly partCount: number;
  readonly partsHash: Uint8Array;
}

export interface Changeset extends ChangesetHead, Origin {
  /** Those after the parts' own. */
  readonly edits: Uint8Array;
  readonly stored: Uint8Array;
}

export function encodeChangeset(
  envelopes: Envelopes,
  head: ChangesetHead,
  edits: Uint8Array,
): Changeset {
  const out = new ByteWriter()
    .uint8(KINDS.indexOf(head.kind))
    .append(head.feed)
    .uint48(head.number)
    .append(head.parent)
    .append(head.term)
    .uint48(head.revision)
    .uint48(head.timeMs)
    .uint48(head.sinceMs)
    .uint32(head.pageBytes)
    .uint48(head.sizeBytes)
    .uint48(head.weight)
    .append(head.bundle)
    .uint32(head.partCount)
    .append(head.partsHash);
  return withContent(head, edits, envelopes.wrap(CHANGESET, out.view(), edits));
}

export function decodeChangeset(envelopes: Envelopes, stored: Uint8Array, what: string): Changeset {
  const unwrapped = envelopes.unwrap(CHANGESET, stored, what);
  const input = new ByteReader(unwrapped.head, what);
  const head: ChangesetHead = {
    kind: KINDS[input.uint8()],
    feed: input.take(FEED_BYTES),
    number: input.uint48(),
    parent: input.take(HASH_BYTES),
    term: input.take(TERM_BYTES),
    revision: input.uint48(),
    timeMs: input.uint48(),
    sinceMs: input.uint48(),
    pageBytes: input.uint32(),
    sizeBytes: input.uint48(),
    weight: input.uint48(),
    bundle: input.take(BUNDLE_BYTES),
    partCount: input.uint32(),
    partsHash: input.take(HASH_BYTES),
  };
  if (!KINDS.includes(head.kind) || !isPageSize(head.pageBytes))
    throw corrupt(`${what} has an unknown kind or page size`);
  if (head.revision > MOST_REVISION) throw corrupt(`${what} has an impossible revision`);
  return withContent(head, unwrapped.body, stored);
}

function withContent(head: ChangesetHead, edits: Uint8Array, stored: Uint8Array): Changeset {
  return { ...head, edits, stored, hash: head.kind === 'base' ? head.parent : hashOf(stored) };
}

export function partHead(bundle: Uint8Array, index: number): Uint8Array {
  return new ByteWriter().append(bundle).uint32(index).view();
}

export function encodeOrigin({ feed, number, hash }: Origin): Uint8Array {
  return new ByteWriter().append(feed).uint48(number).append(hash).copy();
}

export function takeOrigin(input: ByteReader): Origin {
  return { feed: input.take(FEED_BYTES), number: input.uint48(), hash: input.take(HASH_BYTES) };
}
