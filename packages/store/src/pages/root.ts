import {
  type Address,
  ByteReader,
  ByteWriter,
  corrupt,
  encodeUtf8,
  readAddress,
  readUtf8,
  type Tree,
  writeAddress,
} from '@treering/core';

/** A reference to a stored tree. An empty tree has none. */
export interface Root {
  readonly address: Address;
  readonly count: number;
}

/** The tree's nodes must all have been stored. */
export function rootOf(tree: Tree): Root | undefined {
  if (tree.root === undefined) return undefined;
  if (tree.root.address === undefined)
    throw new Error('a tree was referred to before it was stored');
  return { address: tree.root.address, count: tree.size };
}

/** An absent address is all zeros. */
export function appendAddress(
  out: ByteWriter,
  address: Address | undefined,
  addressBytes: number,
): ByteWriter {
  const bytes = out.reserve(addressBytes);
  if (address === undefined) bytes.fill(0, out.length, out.length + addressBytes);
  else writeAddress(bytes, out.length, address);
  out.length += addressBytes;
  return out;
}

export function takeAddress(input: ByteReader, addressBytes: number): Address | undefined {
  const address = readAddress(input.take(addressBytes), 0, addressBytes);
  return address.offset === 0 ? undefined : address;
}

/** The same bytes as a branch keeps for a child. */
export function appendRoot(
  out: ByteWriter,
  root: Root | undefined,
  addressBytes: number,
): ByteWriter {
  return appendAddress(out.uint48(root?.count ?? 0), root?.address, addressBytes);
}

export function takeRoot(input: ByteReader, addressBytes: number): Root | undefined {
  const count = input.uint48();
  const address = takeAddress(input, addressBytes);
  if ((address === undefined) !== (count === 0)) {
    throw corrupt(
      `a reference to a tree counts ${count} entries but has ${address ? 'an' : 'no'} address`,
    );
  }
  return address && { address, count };
}

/** All that it takes to read one committed state of the data. */
export interface RevisionRoot {
  /** Counts every commit, tags and compaction included. Births and pins are in these terms. */
  readonly sequence: number;
  /** Counts the commits that changed data: the number that users see. */
  readonly revision: number;
  readonly timeMs: number;
  /** Its count is the number of collections. */
  readonly catalog: Root | undefined;
}

/** As the revision tree and pin files hold it: sequence 6, revision 6, time 6, catalog. */
export function encodeRevisionRoot(root: RevisionRoot, addressBytes: number): Uint8Array {
  const out = new ByteWriter().uint48(root.sequence).uint48(root.revision).uint48(root.timeMs);
  return appendRoot(out, root.catalog, addressBytes).copy();
}

export function decodeRevisionRoot(bytes: Uint8Array, addressBytes: number): RevisionRoot {
  const input = new ByteReader(bytes, 'a revision');
  return {
    sequence: input.uint48(),
    revision: input.uint48(),
    timeMs: input.uint48(),
    catalog: takeRoot(input, addressBytes),
  };
}

/**
 * Starts the name of a collection that is attached to another, as an index is. No user's name has
 * a lone surrogate. It is stored as a byte that UTF-8 never has, and that sorts last.
 */
export const ATTACHED = '\udcff';
const ATTACHED_BYTE = 0xff;

export function encodeCollectionName(name: string): Uint8Array {
  if (!name.startsWith(ATTACHED)) return encodeUtf8(name);
  return new ByteWriter()
    .uint8(ATTACHED_BYTE)
    .append(encodeUtf8(name.slice(1)))
    .view();
}

export function decodeCollectionName(bytes: Uint8Array): string {
  if (bytes[0] !== ATTACHED_BYTE) return readUtf8(bytes, 0, bytes.length);
  return ATTACHED + readUtf8(bytes, 1, bytes.length);
}
