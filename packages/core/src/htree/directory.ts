// A directory is a node in the shape of a branch, so that all code which walks trees can walk it.
//
//   level    67 at the root, down to 64
//   prefix   the bytes of the hash that lead to it: none at the root, three at the last level
//   entries  one for each run of neighbouring slots that share a child
//   suffix   one byte, the slot at which the run starts; none in the first run, which starts at 0
//
// A bucket may hold keys of any slots in its run. Any other child holds those of one slot only, and
// its own prefix says which; the rest of its run is empty.

import { type Draft, linkChild, removeEntries, tryInsert, writeNodeHeader } from '../node/draft';
import {
  CHILD_COUNT_BYTES,
  entryBytes,
  FIRST_DIRECTORY_LEVEL,
  PREFIX_AT,
  SLOT_BYTES,
} from '../node/layout';
import { type Node, peekChild } from '../node/node';

/** A stored key starts with its hash, high byte first. */
export const HASH_BYTES = 4;
/** A directory has 256 slots. */
const SLOT_BITS = 8;
/** A directory at depth `d` is indexed by byte `d` of the hash. */
export const LAST_DEPTH = HASH_BYTES - 1;

/** The slots from `start` up to the next run's. The child may be unloaded. */
export interface Run {
  readonly start: number;
  readonly child: Node;
}

export function isDirectory(node: Node): boolean {
  return node.level >= FIRST_DIRECTORY_LEVEL;
}

export function levelAtDepth(depth: number): number {
  return FIRST_DIRECTORY_LEVEL + LAST_DEPTH - depth;
}

export function runStart(directory: Node, index: number): number {
  // The first byte of the entry's head, which is zero where there is no suffix.
  return directory.bytes[directory.slotAt(index)];
}

/** The entry whose run holds `slot`. Hashes are even, so the first guess is right or close. */
export function runIndex(directory: Node, slot: number): number {
  const { bytes, count } = directory;
  let index = (slot * count) >> SLOT_BITS;
  let at = directory.slotAt(index);
  for (; index > 0 && bytes[at] > slot; at -= SLOT_BYTES) index--;
  while (index + 1 < count && bytes[(at += SLOT_BYTES)] <= slot) index++;
  return index;
}

/** The one slot of a directory at `depth` that a child other than a bucket stands for. */
export function ownSlot(child: Node, depth: number): number {
  return child.bytes[child.prefixAt + depth];
}

/** The bytes that `runCount` more runs take, at most. */
export function runBytes(draft: Draft, runCount: number): number {
  return runCount * entryBytes(1, CHILD_COUNT_BYTES + draft.addressBytes);
}

/** The directory for the hashes that start with `prefix`. */
export function buildDirectory(draft: Draft, prefix: Uint8Array, runs: readonly Run[]): Node {
  const directory = draft.allocate(PREFIX_AT + prefix.length + runBytes(draft, runs.length));
  directory.bytes.set(prefix, directory.prefixAt);
  writeNodeHeader(directory, levelAtDepth(prefix.length), draft.sequence, 0, prefix.length);
  directory.children = [];
  runs.forEach((run: Run, index: number): void => insertRun(draft, directory, index, run));
  return directory;
}

/** The draft must own the directory, and it must have room. */
export function insertRun(draft: Draft, directory: Node, index: number, run: Run): void {
  const depth = directory.prefixLength;
  const hash = new Uint8Array(HASH_BYTES);
  for (let at = 0; at < depth; at++) hash[at] = directory.bytes[directory.prefixAt + at];
  hash[depth] = run.start;
  const key = { bytes: hash, length: index === 0 ? depth : depth + 1 };
  const blank = new Uint8Array(CHILD_COUNT_BYTES + draft.addressBytes);
  const payload = { bytes: blank, length: blank.length, external: false };
  if (!tryInsert({ nodeBytes: directory.roomBytes }, directory, index, key, payload)) {
    throw new Error('a directory was given no room for a new run');
  }
  linkChild(directory, index, run.child);
}

/** Gives a run's slots to the run before it or, if it is the first, to the one after. */
export function removeRun(directory: Node, index: number): void {
  // The first entry stays, as it is the only one without a suffix.
  if (index === 0 && directory.count > 1) linkChild(directory, index++, peekChild(directory, 1));
  removeEntries(directory, index, index + 1);
}
