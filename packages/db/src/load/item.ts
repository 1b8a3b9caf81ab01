// An entry while it is being sorted, the same in memory and in the scratch file:
//
//   │ key length 2 │ value length 2 │ key │ value │
//
// A long value waits in a block of its own. Its length here is `PARKED`, its bytes the block's number.

import { type KeyOrder, readUint16, readUint32 } from '@treering/core';

export const KEY_AT = 4;
export const PARKED = 0xffff;
const PARKED_BYTES = 4;
/** How many bytes of a key `keyHead` gives. */
export const KEY_HEAD_BYTES = 4;

function keyLength(bytes: Uint8Array, at: number): number {
  return readUint16(bytes, at);
}

export function valueStart(bytes: Uint8Array, at: number): number {
  return at + KEY_AT + keyLength(bytes, at);
}

export function isParked(bytes: Uint8Array, at: number): boolean {
  return readUint16(bytes, at + 2) === PARKED;
}

export function itemEnd(bytes: Uint8Array, at: number): number {
  return valueStart(bytes, at) + (isParked(bytes, at) ? PARKED_BYTES : readUint16(bytes, at + 2));
}

/** The key's bytes from `depth` as a number, padded with zeros. */
export function keyHead(bytes: Uint8Array, at: number, depth: number): number {
  const start = at + KEY_AT + depth;
  const end = valueStart(bytes, at);
  if (end - start >= KEY_HEAD_BYTES) return readUint32(bytes, start);
  let head = 0;
  for (let next = start; next < start + KEY_HEAD_BYTES; next++) {
    head = head * 256 + (next < end ? bytes[next] : 0);
  }
  return head;
}

export function compareItems(
  order: KeyOrder | undefined,
  a: Uint8Array,
  aAt: number,
  b: Uint8Array,
  bAt: number,
): number {
  const aLength = keyLength(a, aAt);
  const bLength = keyLength(b, bAt);
  const aStart = aAt + KEY_AT;
  const bStart = bAt + KEY_AT;
  if (order !== undefined) {
    return order(a.subarray(aStart, aStart + aLength), b.subarray(bStart, bStart + bLength));
  }
  for (let at = 0, shared = Math.min(aLength, bLength); at < shared; at++) {
    const difference = a[aStart + at] - b[bStart + at];
    if (difference !== 0) return difference;
  }
  return aLength - bLength;
}

/** Steps through items in order. The current one is at `at` in `bytes`, until the next step. */
export interface ItemCursor {
  readonly bytes: Uint8Array;
  readonly at: number;
  next(): boolean;
}
