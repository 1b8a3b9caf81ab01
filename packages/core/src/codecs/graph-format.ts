// The graph form spells out any value as a flat list of nodes that MessagePack holds exactly.
// Node 0 is the value. A node is an object of slots, or an array of a kind and its fields.
// A slot is a primitive, or `[n]` for node n.

import { copyOf } from '../bytes/bytes';
import { NodeBuffer } from './native-text';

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

/** A `Buffer` over an array that owns its memory, or the array itself where there is no `Buffer`. */
export function asBuffer(owned: Uint8Array): Uint8Array {
  return NodeBuffer ? NodeBuffer.from(owned.buffer) : owned;
}
