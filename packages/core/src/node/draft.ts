// A draft, and the edits to a node that it owns. Those that may not fit say so, and change nothing.

import {
  type ByteSpan,
  copyBytes,
  copyMemory,
  readUint16,
  readUint48,
  writeUint16,
  writeUint48,
} from '../bytes/bytes';
import {
  type Address,
  CHILD_COUNT_BYTES,
  COUNT_AT,
  entryBytes,
  HEAD_BYTES,
  headOf,
  LEVEL_AT,
  PREFIX_LENGTH_AT,
  SEQUENCE_AT,
  SLOT_BYTES,
  writeAddress,
  writeMarker,
  writeSlot,
} from './layout';
import type { Node } from './node';

/** The commit being written: it makes the new nodes and is told which old ones they replace. */
export interface Draft {
  /** The number of that commit, stamped on every new node. */
  readonly sequence: number;
  /** The size past which a node splits. */
  readonly nodeBytes: number;
  readonly addressBytes: number;
  /** A blank node with room for `sizeBytes`, and for `nodeBytes` at least. */
  allocate(sizeBytes: number): Node;
  /** Whether nobody else can see the node, so that it may be edited in place. */
  owns(node: Node): boolean;
  /** The node has left the tree. Its memory may be reused at once, so this comes last. */
  retire(node: Node): void;
  /** The node, which may be unloaded, has left the tree with everything under it. */
  retireSubtree(node: Node): void;
  /** The external value of this leaf entry is no longer wanted. */
  retireValue(leaf: Node, index: number): void;
  /** Ascending keys have filled this leaf and moved on. It may be stored and released at once. */
  leaveBehind?(leaf: Node): void;
  /** Above zero during an edit. If an error leaves it so, the draft must be thrown away. */
  openEdits: number;
}

/** A draft that can store nodes as they are finished, so that a tree may be larger than memory. */
export interface BulkDraft extends Draft {
  /** Stores a subtree that will not change again. Its root may keep only its address and total. */
  storeNow(node: Node): void;
}

/** What a leaf keeps for a key: a value or, if `external`, a link to one. */
export interface Payload extends ByteSpan {
  readonly external: boolean;
}

/** Begins a node in blank memory. */
export function writeNodeHeader(
  node: Node,
  level: number,
  sequence: number,
  count: number,
  prefixLength: number,
): void {
  const { bytes, start } = node;
  bytes[start + LEVEL_AT] = level;
  writeUint48(bytes, start + SEQUENCE_AT, sequence);
  writeUint16(bytes, start + COUNT_AT, count);
  writeUint16(bytes, start + PREFIX_LENGTH_AT, prefixLength);
  node.readHeader();
}

/** The copy in copy-on-write. The original is left for the caller to retire. */
export function copyNode(draft: Pick<Draft, 'allocate' | 'sequence'>, original: Node): Node {
  const { bytes, start, count, entriesAt } = original;
  const copy = draft.allocate(original.sizeBytes);
  const slotsEnd = original.slotAt(count);
  copyBytes(bytes, start, slotsEnd, copy.bytes, copy.start);
  const end = original.entryStart(count);
  copyBytes(bytes, entriesAt, end, copy.bytes, copy.start + slotsEnd - start);
  writeUint48(copy.bytes, copy.start + SEQUENCE_AT, draft.sequence);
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

  const entryLength = addedBytes - SLOT_BYTES;
  const start = resize(node, node.entryStart(index), 0, entryLength, SLOT_BYTES);
  const slotAt = node.slotAt(index);
  if (index < node.count) bytes.copyWithin(slotAt + SLOT_BYTES, slotAt, node.slotAt(node.count));
  setCount(node, node.count + 1);
  shiftEnds(node, index + 1, entryLength);

  const suffixAt = writeMarker(bytes, start, suffixLength, payload.external);
  copyMemory(key.bytes, key.words, prefixLength, key.length, node, suffixAt);
  copyMemory(payload.bytes, payload.words, 0, payload.length, node, suffixAt + suffixLength);
  const head = headOf(key.bytes, prefixLength, key.length);
  writeSlot(bytes, slotAt, head, start + entryLength - node.entriesAt);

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
  let start = leaf.payloadStart(index);
  const oldLength = leaf.entryEnd(index) - start;
  const growth = payload.length - oldLength;
  if (growth > 0 && sizeBytes + growth > draft.nodeBytes) return false;

  writeMarker(bytes, leaf.entryStart(index), start - leaf.suffixStart(index), payload.external);
  if (growth !== 0) {
    start = resize(leaf, start, oldLength, payload.length, 0);
    shiftEnds(leaf, index, growth);
  }
  copyMemory(payload.bytes, payload.words, 0, payload.length, leaf, start);
  return true;
}

export function removeEntries(node: Node, from: number, to: number): void {
  const start = node.entryStart(from);
  const end = node.entryStart(to);
  node.total -= node.isLeaf ? to - from : node.countBetween(from, to);
  if (!node.isLeaf) node.children.splice(from, to - from);

  resize(node, start, end - start, 0, 0);
  node.bytes.copyWithin(node.slotAt(from), node.slotAt(to), node.slotAt(node.count));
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

/** The node's bytes as they are stored, for which it closes the gap after the slots. */
export function sealNode(node: Node): Uint8Array {
  const slotsEnd = node.slotAt(node.count);
  if (node.entriesAt > slotsEnd)
    node.bytes.copyWithin(slotsEnd, node.entriesAt, node.entryStart(node.count));
  node.entriesAt = slotsEnd;
  return node.bytes.subarray(node.start, node.entryStart(node.count));
}

/**
 * Gives the `oldLength` bytes at `start` a new length, leaves room for `slotBytes` of new slots, and
 * returns the new start. Spare room lies both before and after the entries, so that usually only
 * the shorter side has to move; in a node that is not in the processor's cache, that is the cost.
 */
function resize(
  node: Node,
  start: number,
  oldLength: number,
  length: number,
  slotBytes: number,
): number {
  const { bytes, entriesAt } = node;
  const end = node.entryStart(node.count);
  const growth = length - oldLength;
  const afterBytes = end - start - oldLength;
  const leastShift = node.slotAt(node.count) + slotBytes - entriesAt;
  const mostShift = node.end - end - growth;
  const canMoveBack = leastShift <= 0 && mostShift >= 0;
  const canMoveFront = leastShift <= -growth && mostShift >= -growth;

  // How far the front moves; the back moves by `growth` more.
  let shift: number;
  if (canMoveFront && (start - entriesAt < afterBytes || !canMoveBack) && afterBytes > 0)
    shift = -growth;
  else if (canMoveBack) shift = 0;
  // Both must move. Appends will want the room behind, other edits on either side.
  else shift = leastShift + ((mostShift - leastShift) >> (afterBytes === 0 ? 4 : 1));

  if (shift < 0) bytes.copyWithin(entriesAt + shift, entriesAt, start);
  if (shift + growth !== 0 && afterBytes > 0)
    bytes.copyWithin(start + shift + length, start + oldLength, end);
  if (shift > 0) bytes.copyWithin(entriesAt + shift, entriesAt, start);
  node.entriesAt += shift;
  return start + shift;
}

function setCount(node: Node, count: number): void {
  writeUint16(node.bytes, node.start + COUNT_AT, count);
  node.count = count;
}

function shiftEnds(node: Node, from: number, change: number): void {
  const { bytes } = node;
  const slotsEnd = node.slotAt(node.count);
  for (let at = node.slotAt(from) + HEAD_BYTES; at < slotsEnd; at += SLOT_BYTES) {
    writeUint16(bytes, at, readUint16(bytes, at) + change);
  }
}
