// The bytes of the default value codec: MessagePack items, each told by its first byte, and the
// nodes of the graph form. docs/internals/encodings.md has the layout.

import { copyOf } from '../bytes/bytes';

export const SHAPE = 0x40;
/** From here a shape's number takes a second byte. */
export const WIDE_SHAPE = 0x60;
export const FIX_MAP = 0x80;
export const FIX_ARRAY = 0x90;
export const FIX_STRING = 0xa0;
export const NIL = 0xc0;
/** MessagePack never uses this byte, so it can start the forms that are not MessagePack. */
export const OTHER_FORM = 0xc1;
/** The byte after `OTHER_FORM`. */
export const BUFFER_FORM = 0;
export const GRAPH_FORM = 1;
export const FALSE = 0xc2;
export const TRUE = 0xc3;
/** Each `_8` is followed by its 16-bit and 32-bit forms, and each `_16` by its 32-bit form. */
export const BINARY_8 = 0xc4;
export const EXTENSION_8 = 0xc7;
export const FLOAT_64 = 0xcb;
export const UINT_8 = 0xcc;
export const UINT_64 = 0xcf;
export const INT_8 = 0xd0;
export const INT_64 = 0xd3;
/** Followed by the forms for 2, 4, 8 and 16 bytes. */
export const FIX_EXTENSION = 0xd4;
export const STRING_8 = 0xd9;
export const ARRAY_16 = 0xdc;
export const MAP_16 = 0xde;
export const NEGATIVE_FIX_INT = 0xe0;

export const UNDEFINED_EXTENSION = 0x00;
export const BIGINT_EXTENSION = 0x42;
export const DATE_EXTENSION = 0xff;

// The graph form spells out any value as a flat list of nodes that MessagePack holds exactly.
// Node 0 is the value. A node is an object of slots, or an array of a kind and its fields.
// A slot is a primitive, or `[n]` for node n.

export const NodeKind = {
  array: 0,
  map: 1,
  set: 2,
  object: 3,
  bareObject: 4,
  date: 5,
  regExp: 6,
  binary: 7,
  utf16: 8,
  negativeZero: 9,
} as const;

/** A binary node names its class by its place here, so the list may only grow at its end. */
export const BINARY_CLASSES: readonly string[] = [
  'Uint8Array',
  'Buffer',
  'ArrayBuffer',
  'DataView',
  'Int8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
  'Float16Array',
];

const IS_LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

/** Converts elements between this machine's byte order and the stored one, either way. */
export function littleEndian(bytes: Uint8Array, elementBytes: number = 1): Uint8Array {
  if (IS_LITTLE_ENDIAN || elementBytes === 1) return bytes;
  const swapped = copyOf(bytes);
  for (let at = 0; at < bytes.length; at += elementBytes) {
    swapped.subarray(at, at + elementBytes).reverse();
  }
  return swapped;
}
