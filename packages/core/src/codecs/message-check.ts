import { readUint16, readUint32 } from '../bytes/bytes';
import { corrupt } from '../errors';
import * as format from './message-format';
import { checkUtf8 } from './utf8';

const { SHAPE, WIDE_SHAPE, FIX_MAP, FIX_ARRAY, FIX_STRING, NIL, FALSE, TRUE } = format;
const { BINARY_8, EXTENSION_8, FLOAT_32, FLOAT_64, UINT_8, FIX_EXTENSION } = format;
const { STRING_8, ARRAY_16, MAP_16, NEGATIVE_FIX_INT } = format;

export function damagedValue(reason: string): Error {
  return corrupt(`a stored value ${reason}`);
}

/** Reads a length of 1, 2 or 4 bytes. The caller checks that it lay inside the value. */
export function readLength(bytes: Uint8Array, at: number, width: number): number {
  return width === 1 ? bytes[at] : width === 2 ? readUint16(bytes, at) : readUint32(bytes, at);
}

/**
 * Throws `CORRUPT` unless the span is one whole item of the kinds that we write. msgpackr alone
 * would read an unknown shape as a number, repair bad UTF-8, and let a value redefine a shape.
 */
export function checkMessage(
  bytes: Uint8Array,
  start: number,
  end: number,
  shapes: readonly (readonly string[])[],
): void {
  let at = start;
  let pending = 1;
  // Every item takes a byte, so this also stops a count that claims more than the value holds.
  for (; pending > 0 && pending <= end - at; pending--) {
    const first = bytes[at++];
    if (first < SHAPE || first >= NEGATIVE_FIX_INT) continue;
    if (first < FIX_MAP) {
      const index = first - SHAPE + (first < WIDE_SHAPE ? 0 : bytes[at++] * 32);
      if (!(index < shapes.length)) throw damagedValue('has a shape that its collection lacks');
      pending += shapes[index].length;
    } else if (first < FIX_ARRAY) pending += (first - FIX_MAP) * 2;
    else if (first < FIX_STRING) pending += first - FIX_ARRAY;
    else if (first < NIL) at = skipString(bytes, at, first - FIX_STRING, end);
    else if (first >= ARRAY_16) {
      const width = first & 1 ? 4 : 2;
      pending += readLength(bytes, at, width) * (first >= MAP_16 ? 2 : 1);
      at += width;
    } else at = skipScalar(bytes, at, first, end);
  }
  if (pending > 0 || at !== end) throw damagedValue('does not end where its bytes do');
}

function skipString(bytes: Uint8Array, at: number, length: number, end: number): number {
  if (at + length <= end) checkUtf8(bytes, at, at + length);
  return at + length;
}

function skipScalar(bytes: Uint8Array, at: number, first: number, end: number): number {
  if (first === NIL || first === FALSE || first === TRUE) return at;
  if (first === FLOAT_64) return at + 8;
  if (first >= STRING_8) {
    const width = 1 << (first - STRING_8);
    return skipString(bytes, at + width, readLength(bytes, at, width), end);
  }
  if (first >= FIX_EXTENSION) return skipExtension(bytes, at, 1 << (first - FIX_EXTENSION));
  if (first >= UINT_8) return at + (1 << ((first - UINT_8) & 3));
  if (first < BINARY_8 || first === FLOAT_32) throw damagedValue(`has the unknown type ${first}`);
  const width = 1 << ((first - BINARY_8) % 3);
  const length = readLength(bytes, at, width);
  return first < EXTENSION_8 ? at + width + length : skipExtension(bytes, at + width, length);
}

function skipExtension(bytes: Uint8Array, at: number, length: number): number {
  const type = bytes[at];
  const known =
    (type === format.UNDEFINED_EXTENSION && length === 1) ||
    (type === format.BIGINT_EXTENSION && length > 8) ||
    (type === format.DATE_EXTENSION && (length === 4 || length === 8 || length === 12));
  if (!known) throw damagedValue(`has the unknown extension ${type}`);
  return at + 1 + length;
}
