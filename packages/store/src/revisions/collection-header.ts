// A collection's header is the catalog's value for its name.
//
//   │ kind 1 │ flags 1 │ revision 6 │ element count 6, root address │ hash seed 4 │ capacity 6 │
//   │ key codec id │ value codec id │ object shapes │          the last three with varint lengths

import { ByteReader, ByteWriter, corrupt, encodeUtf8, readUtf8 } from '@treering/core';
import { appendRoot, type Root, takeRoot } from '../records/root';

/** A kind is stored as its index here. */
const KINDS = ['tree', 'table', 'hashMap', 'treeSet', 'hashSet', 'deque'] as const;
export type CollectionKind = (typeof KINDS)[number];

const CUSTOM_KEY_ORDER = 1;
const CUSTOM_VALUE_ORDER = 2;
const COMPRESSED = 4;
const KNOWN_FLAGS = CUSTOM_KEY_ORDER | CUSTOM_VALUE_ORDER | COMPRESSED;

/** What is fixed when a collection is created. */
export interface CollectionSpec {
  readonly kind: CollectionKind;
  /** Empty where the kind has no keys, or no values. */
  readonly keyCodec: string;
  readonly valueCodec: string;
  /** Whether a comparator gives the order of the keys, and of a table's values. */
  readonly customKeyOrder: boolean;
  readonly customValueOrder: boolean;
  readonly compress: boolean;
  readonly hashSeed: number;
  /** The most entries in an H-tree's bucket, or items in a deque. Zero sets no limit. */
  readonly capacity: number;
}

export interface CollectionHeader {
  readonly spec: CollectionSpec;
  /** The revision that last changed it. */
  readonly revision: number;
  readonly root: Root | undefined;
  readonly shapes: Uint8Array;
}

export function encodeCollectionHeader(header: CollectionHeader, addressBytes: number): Uint8Array {
  const { spec } = header;
  const flags =
    (spec.customKeyOrder ? CUSTOM_KEY_ORDER : 0) |
    (spec.customValueOrder ? CUSTOM_VALUE_ORDER : 0) |
    (spec.compress ? COMPRESSED : 0);
  const out = new ByteWriter().uint8(KINDS.indexOf(spec.kind)).uint8(flags).uint48(header.revision);
  return appendRoot(out, header.root, addressBytes)
    .uint32(spec.hashSeed)
    .uint48(spec.capacity)
    .sized(encodeUtf8(spec.keyCodec))
    .sized(encodeUtf8(spec.valueCodec))
    .sized(header.shapes)
    .copy();
}

export function decodeCollectionHeader(bytes: Uint8Array, addressBytes: number): CollectionHeader {
  const input = new ByteReader(bytes, 'a collection header');
  const takeText = (): string => {
    const text = input.sized();
    return readUtf8(text, 0, text.length);
  };
  const kind = KINDS.at(input.uint8());
  const flags = input.uint8();
  if (kind === undefined || (flags & ~KNOWN_FLAGS) !== 0) {
    throw corrupt('a collection header has an unknown kind or flag');
  }
  const revision = input.uint48();
  const root = takeRoot(input, addressBytes);
  const spec: CollectionSpec = {
    kind,
    hashSeed: input.uint32(),
    capacity: input.uint48(),
    keyCodec: takeText(),
    valueCodec: takeText(),
    customKeyOrder: (flags & CUSTOM_KEY_ORDER) !== 0,
    customValueOrder: (flags & CUSTOM_VALUE_ORDER) !== 0,
    compress: (flags & COMPRESSED) !== 0,
  };
  return { spec, revision, root, shapes: input.sized() };
}
