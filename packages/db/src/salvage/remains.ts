// A branch that fails its checksum is often wrong in a few bytes only. The references in it each
// carry their child's own checksum, so they can be tried one by one: nothing of the damaged page is
// taken as data, and a child is used only if it matches. What has to be ruled out is a page that
// holds another branch altogether, or an older state of this one, whose children would match too.

import {
  type Address,
  ADDRESS_BYTES,
  ByteWriter,
  hasCode,
  MAX_NODE_BYTES,
  Node,
  parseNode,
  readAddress,
} from '@treering/core';
import {
  FIRST_HEADER_BYTES,
  HEADER_AREA_BYTES,
  NEXT_BYTES,
  type NodeStore,
  type RecordReader,
  type Root,
} from '@treering/store';

/** The children of a damaged branch in their order, or nothing if they cannot be told for sure. */
export function childrenInRemains(nodes: NodeStore, branch: Root): Root[] | undefined {
  const { records } = nodes;
  // Encrypted bytes that fail authentication are never looked at.
  if (records.cipher !== undefined) return undefined;
  const bytes = uncheckedBytes(records, branch.address);
  return byLayout(bytes, branch) ?? bySearch(nodes, bytes, branch);
}

function uncheckedBytes(records: RecordReader, address: Address): Uint8Array {
  const { device, pageBytes, envelopeBytes } = records;
  const out = new ByteWriter();
  const page = new Uint8Array(pageBytes);
  for (let at = 0; at < Math.max(address.runPages, 1) && out.length < MAX_NODE_BYTES; at++) {
    const bytesRead = device.read(page.fill(0), address.offset + at * pageBytes);
    out.append(
      page.subarray(at === 0 ? FIRST_HEADER_BYTES + envelopeBytes : NEXT_BYTES, bytesRead),
    );
  }
  return out.copy();
}

/** The page still has the form of a branch, of the right commit and with the right entry count. */
function byLayout(bytes: Uint8Array, { address, count }: Root): Root[] | undefined {
  const node = unlessCorrupt((): Node => {
    const unchecked = new Node(bytes);
    unchecked.readHeader();
    return parseNode(unchecked, Math.min(unchecked.sizeBytes, bytes.length), ADDRESS_BYTES);
  });
  if (!node || node.isLeaf || node.sequence !== address.birth || node.total !== count) return;
  return Array.from({ length: node.count }, (_: unknown, index: number): Root => ({
    address: node.childAddress(index) as Address,
    count: node.childCount(index),
  }));
}

/**
 * Tries every position as a reference. The children must account for every entry, and one must be
 * as new as the branch, which no page left from an earlier commit could know of.
 */
function bySearch(nodes: NodeStore, bytes: Uint8Array, branch: Root): Root[] | undefined {
  const { device, pageBytes } = nodes.records;
  const fileBytes = device.size();
  const children = new Map<number, Root>();
  let total = 0;
  let newestBirth = 0;
  for (let at = 0; at + ADDRESS_BYTES <= bytes.length; at++) {
    const address = readAddress(bytes, at, at + ADDRESS_BYTES);
    const { offset, birth } = address;
    const isPage = offset >= HEADER_AREA_BYTES && offset < fileBytes && offset % pageBytes === 0;
    if (!isPage || birth > branch.address.birth || children.has(offset)) continue;
    const child = unlessCorrupt((): Node => nodes.read(address));
    if (child === undefined) continue;
    children.set(offset, { address, count: child.total });
    total += child.total;
    newestBirth = Math.max(newestBirth, birth);
  }
  const isSure = total === branch.count && newestBirth === branch.address.birth;
  return isSure ? [...children.values()] : undefined;
}

function unlessCorrupt(read: () => Node): Node | undefined {
  try {
    return read();
  } catch (error) {
    if (hasCode(error, 'CORRUPT')) return undefined;
    throw error;
  }
}
