// The usual split, straight from bytes to bytes. `Packer` can do it too, but makes an object for
// each entry, which adds a tenth to the cost of inserting at random.

import { type ByteSpan, spanOf } from '../bytes/byte-writer';
import { compareBytes, copyBytes, NO_BYTES } from '../bytes/bytes';
import { copyMemory } from '../bytes/memory';
import type { Draft } from './draft';
import { Entry, type Payload } from './entry';
import { tryInsert, writeNodeHeader } from './in-place';
import { headOf, SLOT_BYTES, writeMarker, writeSlot } from './layout';
import type { Node } from './node';
import { suffixLengthAfter } from './pack';

/**
 * Halves a leaf whose keys sort by their bytes, and puts a new entry for `index` in its half.
 * Returns the halves as entries for the parent, or nothing if the new one does not suit its half.
 * Either way `leaf` stays as it is.
 */
export function trySplitLeaf(
  draft: Draft,
  leaf: Node,
  index: number,
  key: ByteSpan,
  payload: Payload,
): Entry[] | undefined {
  if (leaf.count < 2 || leaf.sizeBytes > draft.nodeBytes) return undefined;
  const cut = middleOf(leaf);
  const separatorLength = leaf.prefixLength + sharedLength(leaf, cut - 1, cut) + 1;
  const separator = leaf.key(cut).slice(0, separatorLength);
  const left = copyEntries(draft, leaf, 0, cut);
  const right = copyEntries(draft, leaf, cut, leaf.count);

  const goesLeft =
    index === cut ? compareBytes(key.bytes.subarray(0, key.length), separator) < 0 : index < cut;
  if (tryInsert(draft, goesLeft ? left : right, goesLeft ? index : index - cut, key, payload)) {
    return [
      Entry.forChild(spanOf(NO_BYTES), left, draft.addressBytes),
      Entry.forChild(spanOf(separator), right, draft.addressBytes),
    ];
  }
  draft.retire(left);
  draft.retire(right);
  return undefined;
}

/** The cut that comes nearest to leaving the same bytes on both sides. */
function middleOf(leaf: Node): number {
  const bytesBefore = (index: number): number =>
    leaf.entryStart(index) - leaf.entriesAt + index * SLOT_BYTES;
  const allBytes = bytesBefore(leaf.count);
  let cut = 1;
  while (cut < leaf.count - 1 && bytesBefore(cut) + bytesBefore(cut + 1) < allBytes) cut++;
  return cut;
}

/** How many leading bytes the suffixes of two entries have in common. */
function sharedLength(leaf: Node, first: number, second: number): number {
  const { bytes } = leaf;
  const a = leaf.suffixStart(first);
  const b = leaf.suffixStart(second);
  const most = Math.min(leaf.payloadStart(first) - a, leaf.payloadStart(second) - b);
  let length = 0;
  while (length < most && bytes[a + length] === bytes[b + length]) length++;
  return length;
}

/** A new leaf of these entries. What their suffixes share moves into its prefix. */
function copyEntries(draft: Draft, leaf: Node, from: number, to: number): Node {
  const { bytes, words } = leaf;
  const node = draft.allocate(draft.nodeBytes);
  const gained = sharedLength(leaf, from, to - 1);
  const gainedAt = leaf.suffixStart(from);
  copyBytes(bytes, leaf.prefixAt, leaf.slotsAt, node.bytes, node.prefixAt);
  copyBytes(bytes, gainedAt, gainedAt + gained, node.bytes, node.prefixAt + leaf.prefixLength);
  writeNodeHeader(node, 0, draft.sequence, to - from, leaf.prefixLength + gained);
  node.total = node.count;

  const [firstByte, endByte] = [leaf.entryStart(from), leaf.entryStart(to)];
  // The next inserts will want room on both sides of the entries.
  node.entriesAt += Math.max(node.end - node.entriesAt - (endByte - firstByte), 0) >> 1;
  if (gained === 0) copyBytes(bytes, firstByte, endByte, node.bytes, node.entriesAt);
  for (let index = from, at = node.entriesAt; index < to; index++) {
    const suffixEnd = leaf.payloadStart(index);
    const suffixLength = suffixLengthAfter(gained, suffixEnd - leaf.suffixStart(index));
    const start = suffixEnd - suffixLength;
    const end = leaf.entryEnd(index);
    at = writeMarker(node.bytes, at, suffixLength, leaf.isExternal(index));
    if (gained > 0) copyMemory(bytes, words, start, end, node, at);
    at += end - start;
    const head = headOf(bytes, start, suffixEnd);
    writeSlot(node.bytes, node.slotAt(index - from), head, at - node.entriesAt);
  }
  return node;
}
