// Edits to a node that its draft owns. Those that may not fit say so, and then change nothing.

import type { ByteSpan } from '../byte-writer';
import { copyBytes, readUint16, readUint48, writeUint16, writeUint48 } from '../bytes';
import { type Address, writeAddress } from './address';
import type { Draft } from './draft';
import type { Payload } from './entry';
import {
  CHILD_COUNT_BYTES,
  COUNT_AT,
  entryBytes,
  HEAD_BYTES,
  headOf,
  REVISION_AT,
  SLOT_BYTES,
  writeMarker,
  writeSlot,
} from './layout';
import type { Node } from './node';

/** The copy in copy-on-write. The original is left for the caller to retire. */
export function copyNode(draft: Pick<Draft, 'allocate' | 'revision'>, original: Node): Node {
  const { sizeBytes } = original;
  const copy = draft.allocate(sizeBytes);
  copyBytes(original.bytes, 0, sizeBytes, copy.bytes, 0);
  writeUint48(copy.bytes, REVISION_AT, draft.revision);
  copy.readHeader();
  copy.total = original.total;
  if (!original.isLeaf) copy.children = original.children.slice();
  return copy;
}

/** `node` itself if the draft owns it, else a copy that replaces it. */
export function ownNode(draft: Draft, node: Node): Node {
  if (draft.owns(node)) return node;
  const copy = copyNode(draft, node);
  draft.retire(node);
  return copy;
}

/** In a branch, follow it with `linkChild`. */
export function tryInsert(
  draft: Pick<Draft, 'nodeBytes'>,
  node: Node,
  index: number,
  key: ByteSpan,
  payload: Payload,
): boolean {
  const { bytes, prefixLength, sizeBytes } = node;
  const suffixLength = key.length - prefixLength;
  const addedBytes = entryBytes(suffixLength, payload.length);
  if (sizeBytes + addedBytes > draft.nodeBytes || node.comparePrefix(key) !== 0) return false;

  // Later entries make way for the slot and the entry; later slots and earlier entries, for the slot.
  const slotAt = node.slotAt(index);
  const start = node.entryStart(index);
  if (start < sizeBytes) bytes.copyWithin(start + addedBytes, start, sizeBytes);
  bytes.copyWithin(slotAt + SLOT_BYTES, slotAt, start);
  setCount(node, node.count + 1);
  shiftEnds(node, index + 1, addedBytes - SLOT_BYTES);

  const suffixAt = writeMarker(bytes, start + SLOT_BYTES, suffixLength, payload.external);
  copyBytes(key.bytes, prefixLength, key.length, bytes, suffixAt);
  copyBytes(payload.bytes, 0, payload.length, bytes, suffixAt + suffixLength);
  const head = headOf(key.bytes, prefixLength, key.length);
  writeSlot(bytes, slotAt, head, start + addedBytes - node.entriesAt);

  if (node.isLeaf) node.total++;
  else {
    node.total += node.childCount(index);
    node.children.splice(index, 0, undefined);
  }
  return true;
}

export function trySetPayload(
  draft: Pick<Draft, 'nodeBytes'>,
  leaf: Node,
  index: number,
  payload: Payload,
): boolean {
  const { bytes, sizeBytes } = leaf;
  const start = leaf.payloadStart(index);
  const end = leaf.entryEnd(index);
  const growth = payload.length - (end - start);
  if (growth > 0 && sizeBytes + growth > draft.nodeBytes) return false;

  writeMarker(bytes, leaf.entryStart(index), start - leaf.suffixStart(index), payload.external);
  if (growth !== 0) {
    bytes.copyWithin(end + growth, end, sizeBytes);
    shiftEnds(leaf, index, growth);
  }
  copyBytes(payload.bytes, 0, payload.length, bytes, start);
  return true;
}

export function removeEntries(node: Node, from: number, to: number): void {
  const { bytes, sizeBytes } = node;
  const start = node.entryStart(from);
  const end = node.entryStart(to);
  const slotBytes = (to - from) * SLOT_BYTES;
  node.total -= node.isLeaf ? to - from : node.countBetween(from, to);
  if (!node.isLeaf) node.children.splice(from, to - from);

  bytes.copyWithin(node.slotAt(from), node.slotAt(to), start);
  bytes.copyWithin(start - slotBytes, end, sizeBytes);
  setCount(node, node.count - (to - from));
  shiftEnds(node, from, start - end);
}

/** Points a branch entry at another node, and blanks its address until the branch is stored. */
export function linkChild(branch: Node, index: number, child: Node): void {
  addToChildCount(branch, index, child.total - branch.childCount(index));
  writeUint48(branch.bytes, branch.payloadStart(index) + CHILD_COUNT_BYTES, 0);
  branch.children[index] = child;
}

export function addToChildCount(branch: Node, index: number, change: number): void {
  const at = branch.payloadStart(index);
  writeUint48(branch.bytes, at, readUint48(branch.bytes, at) + change);
  branch.total += change;
}

export function setChildAddress(branch: Node, index: number, address: Address): void {
  writeAddress(branch.bytes, branch.payloadStart(index) + CHILD_COUNT_BYTES, address);
}

function setCount(node: Node, count: number): void {
  writeUint16(node.bytes, COUNT_AT, count);
  node.count = count;
  node.entriesAt = node.slotAt(count);
}

function shiftEnds(node: Node, from: number, change: number): void {
  const { bytes, entriesAt } = node;
  for (let at = node.slotAt(from) + HEAD_BYTES; at < entriesAt; at += SLOT_BYTES) {
    writeUint16(bytes, at, readUint16(bytes, at) + change);
  }
}
