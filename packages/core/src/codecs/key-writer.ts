import { MAX_KEY_BYTES } from '../limits';
import type { ByteWriter } from '../bytes/byte-writer';
import { invalid, tooLarge, TreeringError } from '../errors';
import * as format from './key-format';
import { isBytes, isDate } from './kinds';
import { writeFloat } from './numbers';
import { describe } from './render';
import { writeUtf8 } from './utf8';

const { END, ESCAPE, ZERO, HUGE, HUGE_WIDTH, STRING, ARRAY, MAX_KEY_DEPTH } = format;

const MAX_BIGINT_BYTES = 0xffff;
/** Arrays that share their elements can expand without practical end. */
const GIVE_UP_BYTES = 1024 * 1024;

/** Appends a key. At depth 0 nothing follows it, so it needs neither escapes nor an end mark. */
export function writeKey(key: unknown, out: ByteWriter, depth: number): void {
  if (typeof key === 'string') {
    const start = out.uint8(STRING).length;
    writeUtf8(key, out);
    if (depth > 0) terminate(out, start);
  } else if (typeof key === 'number') writeNumber(key, out);
  else if (Array.isArray(key)) writeArray(key, out, depth);
  else writeRareKey(key, out, depth);
}

function writeRareKey(key: unknown, out: ByteWriter, depth: number): void {
  if (typeof key === 'boolean') out.uint8(key ? format.TRUE : format.FALSE);
  else if (typeof key === 'bigint') writeBigint(key, out);
  else if (isBytes(key)) {
    const start = out.uint8(format.BYTES).length;
    out.append(key);
    if (depth > 0) terminate(out, start);
  } else if (isDate(key)) {
    if (Number.isNaN(key.getTime()))
      throw invalid('an invalid Date cannot be a key; check its source');
    writeNumber(key.getTime(), out.uint8(format.DATE));
  } else {
    throw invalid(
      `${describe(key)} cannot be ${depth > 0 ? 'part of ' : ''}a key; use a boolean, number, ` +
        'bigint, string, Date, Uint8Array or an array of these, or give the collection a codec for it',
    );
  }
}

function writeArray(array: readonly unknown[], out: ByteWriter, depth: number): void {
  if (depth === MAX_KEY_DEPTH) {
    throw new TreeringError(
      'TOO_LARGE',
      `a key nests more than ${MAX_KEY_DEPTH} arrays, which is the limit, or contains itself`,
    );
  }
  const start = out.uint8(ARRAY).length;
  for (let index = 0; index < array.length; index++) {
    if (out.length - start > GIVE_UP_BYTES) {
      throw tooLarge('the start of an array key alone', out.length - start, MAX_KEY_BYTES);
    }
    writeKey(array[index], out, depth + 1);
  }
  if (depth > 0) out.uint8(END);
}

/** Escapes what was written since `start`, in place and from the back, and marks its end. */
function terminate(out: ByteWriter, start: number): void {
  let bytes = out.bytes;
  let escapes = 0;
  for (let at = start; at < out.length; at++) if (bytes[at] <= ESCAPE) escapes++;
  if (escapes > 0) {
    bytes = out.reserve(escapes);
    for (let from = out.length - 1, to = from + escapes; to > from;) {
      const byte = bytes[from--];
      bytes[to--] = byte <= ESCAPE ? byte + 1 : byte;
      if (byte <= ESCAPE) bytes[to--] = ESCAPE;
    }
    out.length += escapes;
  }
  out.uint8(END);
}

/**
 * Twice the whole part, plus one if a fraction follows, in as few bytes as hold it. So integers
 * are short, and a fraction falls between its neighbours.
 */
function writeNumber(value: number, out: ByteWriter): void {
  if (Number.isNaN(value))
    throw invalid('NaN cannot be a key, as it has no order; check its source');
  const flip = value < 0 ? 0xff : 0;
  const magnitude = Math.abs(value);
  if (magnitude >= HUGE) {
    writeFloat(magnitude, out.uint8(flip ? ZERO - HUGE_WIDTH : ZERO + HUGE_WIDTH), flip);
    return;
  }
  const whole = Math.floor(magnitude);
  const doubled = whole * 2 + (whole === magnitude ? 0 : 1);
  let low = doubled | 0;
  let high = doubled < 2 ** 32 ? 0 : Math.floor(doubled / 2 ** 32);
  const width = ((high === 0 ? 39 - Math.clz32(low) : 71 - Math.clz32(high)) >> 3) | 0;
  const bytes = out.reserve(1 + width);
  const start = out.length;
  bytes[start] = flip ? ZERO - width : ZERO + width;
  for (let at = start + width; at > start; at--) {
    bytes[at] = low ^ flip;
    low = (low >>> 8) | (high << 24);
    high >>>= 8;
  }
  out.length = start + 1 + width;
  if (whole !== magnitude) writeFloat(magnitude - whole, out, flip);
}

function writeBigint(value: bigint, out: ByteWriter): void {
  const flip = value < 0n ? 0xff : 0;
  const digits = value === 0n ? '' : (flip ? -value : value).toString(16);
  const length = Math.ceil(digits.length / 2);
  if (length > MAX_BIGINT_BYTES) throw tooLarge('a bigint key', length, MAX_KEY_BYTES);
  out.uint8(flip ? format.NEGATIVE_BIGINT : format.BIGINT);
  out.uint8(Math.min(length, format.LONG_BIGINT) ^ flip);
  if (length >= format.LONG_BIGINT) out.uint16(flip ? length ^ 0xffff : length);
  const hex = digits.padStart(length * 2, '0');
  for (let at = 0; at < hex.length; at += 2) out.uint8(parseInt(hex.slice(at, at + 2), 16) ^ flip);
}
