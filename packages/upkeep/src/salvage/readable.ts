import {
  type Address,
  ADDRESS_BYTES,
  ByteWriter,
  compareBytes,
  MAX_NODE_BYTES,
  Node,
  parseNode,
  readAddress,
} from '@treering/core';
import {
  copyValueAt,
  FIRST_HEADER_BYTES,
  HEADER_AREA_BYTES,
  linkAt,
  NEXT_BYTES,
  type NodeStore,
  readEnvelope,
  RECORD_KIND,
  type RecordReader,
  type Reference,
  type Root,
  type Span,
  storedKind,
  walkTree,
} from '@treering/store/records';
import { unlessCorrupt, unlessDamaged } from '../base/whole-file';

/** An entry whose leaf and value have both passed their checks. */
export interface Found {
  readonly type: 'entry';
  readonly leaf: Node;
  readonly index: number;
  readonly key: Uint8Array;
  /** As it is stored: encoded, and perhaps compressed. */
  readonly value: Uint8Array;
  /** Whether the way to it led past a damaged branch. */
  readonly isRelinked: boolean;
}

/** Entries that cannot be read. */
export interface Gap {
  readonly type: 'gap';
  /** Absent if no checked node says which keys they had. */
  readonly span: Span | undefined;
  readonly entries: number;
  readonly page: number;
  /** Where only a large value is lost, its key is still known. */
  readonly entry?: Pick<Found, 'leaf' | 'index'>;
}

export type Piece = Found | Gap;

/** Knows the way past lost branches of the latest revision. */
export interface Guide {
  /** The subtrees that lay under a lost branch, in order, if all of them have been found. */
  childrenOf(branch: Root): Root[] | undefined;
  /** Told of each node that the reading comes to. */
  visit(address: Address): void;
}

/** The node, if it is sound and is what its parent says. */
export function tryOpen(record: Reference): Node | undefined {
  return unlessDamaged((): Node => record.openNode());
}

/**
 * A tree's entries and gaps in their stored order. It compares no keys, and so needs no comparator,
 * unless `wanted` has a bound: that is only for trees whose keys sort by their bytes.
 */
export function readTree(
  nodes: NodeStore,
  root: Root | undefined,
  wanted: Span = {},
  guide?: Guide,
): Iterable<Piece> {
  const { low, high } = wanted;

  /** A relinked subtree lay under a damaged branch, whose keys are lost. */
  function* subtree(top: Root | undefined, isRelinked: boolean): Generator<Piece> {
    for (const record of walkTree(nodes, top)) {
      const span = isRelinked ? undefined : record.span;
      if (span !== undefined && !overlap(span, wanted)) continue;
      guide?.visit(record.address);
      const node = tryOpen(record);
      if (node === undefined) yield* damaged(record, span);
      else if (node.isLeaf) yield* entries(node, isRelinked);
      else record.enter();
    }
  }

  function* entries(leaf: Node, isRelinked: boolean): Generator<Piece> {
    for (let index = 0; index < leaf.count; index++) {
      const key = leaf.key(index);
      if ((low && compareBytes(key, low) < 0) || (high && compareBytes(key, high) >= 0)) continue;
      const value = unlessDamaged((): Uint8Array => copyValueAt(nodes, leaf, index));
      if (value !== undefined) {
        yield { type: 'entry', leaf, index, key, value, isRelinked };
        continue;
      }
      const link = unlessDamaged(() => linkAt(nodes.records, leaf, index));
      const lost = { address: link?.address ?? (leaf.address as Address), count: 1 };
      yield { ...gap(lost, { low: key, high: Uint8Array.of(...key, 0) }), entry: { leaf, index } };
    }
  }

  function* damaged(
    { address, size, parent }: Reference,
    span: Span | undefined,
  ): Generator<Piece> {
    const lost = { address, count: size };
    // Remains are not searched within remains, where a branch could lead back to itself.
    const mayBeBranch = span !== undefined && parent?.node?.level !== 1 && address.hasLinks;
    const children =
      guide?.childrenOf(lost) ??
      (mayBeBranch && unlessDamaged(() => childrenInRemains(nodes, lost)));
    if (!children) yield gap(lost, span);
    else for (const child of children) yield* subtree(child, true);
  }

  function gap({ address, count }: Root, span: Span | undefined): Gap {
    const clipped = span && {
      low: !low || (span.low && compareBytes(span.low, low) > 0) ? span.low : low,
      high: !high || (span.high && compareBytes(span.high, high) < 0) ? span.high : high,
    };
    const page = Math.floor(nodes.records.pageOf(address));
    return { type: 'gap', span: clipped, entries: count, page };
  }

  return subtree(root, false);
}

function overlap(a: Span, b: Span): boolean {
  const isBelow = b.low && a.high && compareBytes(a.high, b.low) <= 0;
  const isAbove = b.high && a.low && compareBytes(a.low, b.high) >= 0;
  return !isBelow && !isAbove;
}

// A branch that fails its checksum is often wrong in a few bytes only. The references in it each
// carry their child's own checksum, so they can be tried one by one: nothing of the damaged page is
// taken as data, and a child is used only if it matches. What has to be ruled out is a page that
// holds another branch altogether, or an older state of this one, whose children would match too.

/** The children of a damaged branch in their order, or nothing if they cannot be told for sure. */
function childrenInRemains(nodes: NodeStore, branch: Root): Root[] | undefined {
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

/** Enough of a page for its link, size and envelope. */
const pageStart = new Uint8Array(64);

/** The address of the record that seems to start at a page, unless it is a node of the bookkeeping. */
export function claimedAddress(
  { device, pageBytes, cipher }: RecordReader,
  page: number,
): Address | undefined {
  const offset = page * pageBytes;
  device.read(pageStart.fill(0), offset);
  if (storedKind(pageStart) > RECORD_KIND.node) return undefined;
  return { ...readEnvelope(pageStart, cipher !== undefined), offset, runPages: 0, hasLinks: true };
}
