import {
  ByteWriter,
  HASH_BYTES,
  isDirectory,
  LAST_DEPTH,
  levelAtDepth,
  type Node,
  readUint32,
  runStart,
} from '@treering/core';
import { hashBetween } from './hash';

/** What is fixed when an H-tree is created. */
interface HashSettings {
  readonly hashSeed: number;
  /** The most entries in a bucket, or zero. */
  readonly capacity: number;
}

/**
 * Which of the H-tree's own rules a node breaks, if any. `parent` is absent for the root. What holds
 * for every tree is left to the caller: counts, and keys in order and between their separators.
 */
export function auditHashNode(
  node: Node,
  parent: Node | undefined,
  settings: HashSettings,
): string | undefined {
  if (node.isLeaf) return auditBucket(node, parent, settings);
  const depth = parent === undefined ? 0 : sharedHashBytes(parent) + 1;
  if (depth <= LAST_DEPTH) {
    if (node.level !== levelAtDepth(depth)) {
      return `it is of level ${node.level}, where a directory is of level ${levelAtDepth(depth)}`;
    }
    if (node.prefixLength !== depth) {
      return `a directory at depth ${depth} has a prefix of ${node.prefixLength} bytes`;
    }
  } else if (isDirectory(node)) return 'it is a directory below the last level';
  else if (node.prefixLength < HASH_BYTES) return 'it is a branch over more than one hash';
  if (!belongsUnder(parent, node.bytes, node.prefixAt)) return 'its hashes do not lead to it';
  return isDirectory(node) ? auditRuns(node) : undefined;
}

function auditRuns(directory: Node): string | undefined {
  for (let index = 0; index < directory.count; index++) {
    const suffixAt = directory.suffixStart(index);
    const suffixLength = directory.payloadStart(index) - suffixAt;
    const start = runStart(directory, index);
    const isSound =
      index === 0
        ? suffixLength === 0 && start === 0
        : suffixLength === 1 &&
          start === directory.bytes[suffixAt] &&
          start > runStart(directory, index - 1);
    if (!isSound) return `run ${index} of the directory does not start at a slot of its own`;
  }
  return undefined;
}

function auditBucket(
  bucket: Node,
  parent: Node | undefined,
  { hashSeed, capacity }: HashSettings,
): string | undefined {
  const key = new ByteWriter();
  let firstHash: number | undefined;
  let isOneHash = true;
  for (let index = 0; index < bucket.count; index++) {
    const { bytes, length } = bucket.keyInto(index, key);
    const hash = hashBetween(bytes, HASH_BYTES, length, hashSeed) >>> 0;
    if (length < HASH_BYTES || readUint32(bytes, 0) !== hash) {
      return `key ${index} is not stored under its hash`;
    }
    if (!belongsUnder(parent, bytes, 0)) return `the hash of key ${index} does not lead to it`;
    isOneHash &&= hash === (firstHash ??= hash);
  }
  const isUnlimited = isOneHash && parent !== undefined && sharedHashBytes(parent) >= LAST_DEPTH;
  if (capacity === 0 || bucket.count <= capacity || isUnlimited) return undefined;
  return `the bucket holds ${bucket.count} entries, over its limit of ${capacity}`;
}

/** How many bytes of the hash all keys under a directory or a branch have in common. */
function sharedHashBytes(parent: Node): number {
  return Math.min(parent.prefixLength, HASH_BYTES);
}

function belongsUnder(parent: Node | undefined, bytes: Uint8Array, hashAt: number): boolean {
  for (let at = 0; parent !== undefined && at < sharedHashBytes(parent); at++) {
    if (bytes[hashAt + at] !== parent.bytes[parent.prefixAt + at]) return false;
  }
  return true;
}
