// The default key codec, whose bytes sort as the keys do; docs/internals/encodings.md has the layout.

import { ByteWriter, copyOf, NO_BYTES } from '../bytes/bytes';
import { corrupt, invalid, requireRoom, tooLarge, TreeringError } from '../errors';
import { defineBuiltIn, FLOAT_BYTES, readFloat, writeFloat, writeHex } from './built-in';
import { type Coder, MAX_KEY_BYTES } from './codec';
import { isBytes, isDate } from './kinds';
import { describe, refusedAt } from './render';
import { readUtf8, requireRoomForText, writeUtf8 } from './utf8';

/** What the default key codec takes. Types sort in this order, with dates after strings. */
export type Key = boolean | number | bigint | string | Date | Uint8Array | readonly Key[];

/** Ends a nested string, byte string or array. It is below every tag, so the shorter sorts first. */
const END = 0x00;
/** Inside a nested string or byte string, 0 and 1 are written as this byte and then 1 or 2. */
const ESCAPE = 0x01;

const FALSE = 0x02;
const TRUE = 0x03;
/** A number's tag is this plus or minus its width, so that larger magnitudes lie further out. */
const ZERO = 0x17;
const NEGATIVE_BIGINT = 0x20;
const BIGINT = 0x21;
const STRING = 0x30;
const DATE = 0x40;
const BYTES = 0x50;
const ARRAY = 0x60;

/** The width that stands for a plain float, used from `HUGE` upwards. */
const HUGE_WIDTH = 7;
const HUGE = 2 ** 47;
/** A bigint's length byte when a 16-bit length follows. */
const LONG_BIGINT = 0xff;

const MAX_KEY_DEPTH = 32;
const MAX_BIGINT_BYTES = 0xffff;
const MAX_DATE_MS = 8.64e15;

/** Appends a key. At depth 0 nothing follows it, so it needs neither escapes nor an end mark. */
function writeKey(key: unknown, out: ByteWriter, depth: number, maxBytes: number): void {
  if (typeof key === 'string') {
    requireRoomForText(key, maxBytes);
    const start = out.uint8(STRING).length;
    writeUtf8(key, out);
    if (depth > 0) terminate(out, start);
  } else if (typeof key === 'number') writeNumber(key, out);
  else if (Array.isArray(key)) writeArray(key, out, depth, maxBytes);
  else writeRareKey(key, out, depth, maxBytes);
}

function writeRareKey(key: unknown, out: ByteWriter, depth: number, maxBytes: number): void {
  if (typeof key === 'boolean') out.uint8(key ? TRUE : FALSE);
  else if (typeof key === 'bigint') writeBigint(key, out);
  else if (isBytes(key)) {
    requireRoom(key.length, maxBytes);
    const start = out.uint8(BYTES).length;
    out.append(key);
    if (depth > 0) terminate(out, start);
  } else if (isDate(key)) {
    const ms = key.getTime();
    if (Number.isNaN(ms)) throw invalid('an invalid Date cannot be a key; check its source');
    writeNumber(ms, out.uint8(DATE));
  } else {
    throw invalid(
      `${describe(key)} cannot be ${depth > 0 ? 'part of ' : ''}a key; use a boolean, number, ` +
        'bigint, string, Date, Uint8Array or an array of these, or give the collection a codec for it',
    );
  }
}

function writeArray(
  array: readonly unknown[],
  out: ByteWriter,
  depth: number,
  maxBytes: number,
): void {
  if (depth === MAX_KEY_DEPTH) {
    throw new TreeringError(
      'TOO_LARGE',
      `a key nests more than ${MAX_KEY_DEPTH} arrays, which is the limit, or contains itself`,
    );
  }
  const start = out.uint8(ARRAY).length;
  for (let index = 0, count = array.length; index < count; index++) {
    // Arrays that share their elements can expand without practical end.
    requireRoom(out.length - start, MAX_KEY_BYTES);
    const element = array[index];
    try {
      writeKey(element, out, depth + 1, maxBytes);
    } catch (error) {
      throw refusedAt([index], error);
    }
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
  out.uint8(flip ? NEGATIVE_BIGINT : BIGINT);
  out.uint8(Math.min(length, LONG_BIGINT) ^ flip);
  if (length >= LONG_BIGINT) out.uint16(flip ? length ^ 0xffff : length);
  writeHex(digits, length, out, flip);
}

function damaged(reason: string): Error {
  return corrupt(`a stored key ${reason}`);
}

/** Accepts only what `writeKey` emits, so that two different byte strings are never one key. */
class KeyReader {
  #bytes: Uint8Array = NO_BYTES;
  #at: number = 0;
  #end: number = 0;

  read(bytes: Uint8Array, start: number, end: number): Key {
    this.#bytes = bytes;
    this.#at = start;
    this.#end = end;
    const key = this.#key(0);
    this.#bytes = NO_BYTES;
    if (this.#at !== end) throw damaged('has bytes after its end');
    return key;
  }

  #advance(count: number): number {
    const start = this.#at;
    if (start + count > this.#end) throw damaged('ends too early');
    this.#at = start + count;
    return start;
  }

  #byte(): number {
    return this.#bytes[this.#advance(1)];
  }

  #key(depth: number): Key {
    const tag = this.#byte();
    if (Math.abs(tag - ZERO) <= HUGE_WIDTH) return this.#number(tag);
    if (tag === STRING) return this.#span(depth, readUtf8);
    if (tag === ARRAY) return this.#array(depth);
    if (tag === BYTES) return this.#span(depth, copyOf);
    if (tag === DATE) return this.#date();
    if (tag === FALSE || tag === TRUE) return tag === TRUE;
    if (tag === BIGINT) return this.#magnitude(0);
    if (tag === NEGATIVE_BIGINT) return -this.#magnitude(0xff);
    throw damaged(`has the unknown type ${tag}`);
  }

  #array(depth: number): Key[] {
    if (depth === MAX_KEY_DEPTH) throw damaged('is nested too deeply');
    const array: Key[] = [];
    while (this.#at < this.#end && this.#bytes[this.#at] !== END) array.push(this.#key(depth + 1));
    if (depth > 0) this.#advance(1);
    return array;
  }

  #span<T>(depth: number, convert: (bytes: Uint8Array, start: number, end: number) => T): T {
    const bytes = this.#bytes;
    const end = this.#end;
    if (depth === 0) return convert(bytes, this.#advance(end - this.#at), end);
    let stop = this.#at;
    let escaped = false;
    for (; stop < end && bytes[stop] !== END; stop++) if (bytes[stop] === ESCAPE) escaped = true;
    const start = this.#advance(stop + 1 - this.#at);
    if (!escaped) return convert(bytes, start, stop);
    const plain = new Uint8Array(stop - start);
    let length = 0;
    for (let at = start; at < stop; at++) {
      if (bytes[at] !== ESCAPE) plain[length++] = bytes[at];
      else if (bytes[++at] === 1 || bytes[at] === 2) plain[length++] = bytes[at] - 1;
      else throw damaged('has a wrong escape');
    }
    return convert(plain, 0, length);
  }

  #number(tag: number): number {
    const width = Math.abs(tag - ZERO);
    if (width === 0) return 0;
    const flip = tag < ZERO ? 0xff : 0;
    const magnitude = width === HUGE_WIDTH ? this.#huge(flip) : this.#wholeAndFraction(width, flip);
    return flip ? -magnitude : magnitude;
  }

  #huge(flip: number): number {
    const magnitude = readFloat(this.#bytes, this.#advance(FLOAT_BYTES), flip);
    if (!(magnitude >= HUGE)) throw damaged('holds a number in the wrong form');
    return magnitude;
  }

  #wholeAndFraction(width: number, flip: number): number {
    const bytes = this.#bytes;
    const start = this.#advance(width);
    if (bytes[start] === flip) throw damaged('holds a number with a leading zero');
    const lastAt = start + width - 1;
    let whole = 0;
    for (let at = start; at < lastAt; at++) whole = whole * 256 + (bytes[at] ^ flip);
    const last = bytes[lastAt] ^ flip;
    whole = whole * 128 + (last >> 1);
    if ((last & 1) === 0) return whole;
    const fraction = readFloat(bytes, this.#advance(FLOAT_BYTES), flip);
    if (!(fraction > 0 && fraction < 1) || whole + fraction - whole !== fraction) {
      throw damaged('holds an impossible fraction');
    }
    return whole + fraction;
  }

  #date(): Date {
    const tag = this.#byte();
    const ms = Math.abs(tag - ZERO) <= HUGE_WIDTH ? this.#number(tag) : NaN;
    if (!Number.isInteger(ms) || Math.abs(ms) > MAX_DATE_MS) throw damaged('holds an invalid date');
    return new Date(ms);
  }

  #magnitude(flip: number): bigint {
    let length = this.#byte() ^ flip;
    if (length === LONG_BIGINT) {
      length = ((this.#byte() ^ flip) << 8) | (this.#byte() ^ flip);
      if (length < LONG_BIGINT) throw damaged('holds a bigint in the wrong form');
    }
    const start = this.#advance(length);
    if (length === 0 ? flip !== 0 : this.#bytes[start] === flip) {
      throw damaged('holds a bigint with a leading zero');
    }
    let hex = '0x0';
    for (let at = start; at < start + length; at++) {
      hex += (this.#bytes[at] ^ flip).toString(16).padStart(2, '0');
    }
    return BigInt(hex);
  }
}

// One reader serves every call: decoding runs no code of the user's, so it is never re-entered.
const reader = new KeyReader();

function readKey(bytes: Uint8Array, start: number, end: number): Key {
  if (start < end && bytes[start] === STRING) return readUtf8(bytes, start + 1, end);
  return reader.read(bytes, start, end);
}

export const keyCoder: Coder<Key> = defineBuiltIn('key', {
  write(key: Key, out: ByteWriter, maxBytes: number = Infinity): void {
    writeKey(key, out, 0, maxBytes);
  },
  read: readKey,
  writePrefix(prefix: unknown, out: ByteWriter): void {
    if (typeof prefix !== 'string' && !Array.isArray(prefix) && !isBytes(prefix)) {
      throw invalid(
        `a prefix is a string, a Uint8Array or an array, not ${describe(prefix)}; ` +
          'use a range with gte and lt',
      );
    }
    // These three have no end mark at the top level, so a key's bytes start all that extend it.
    writeKey(prefix, out, 0, Infinity);
  },
});

const scratch = new ByteWriter();

/** The order of the default key codec, as -1, 0 or 1. What is not a key is `INVALID`. */
export function compareKeys(a: Key, b: Key): number {
  writeKey(a, scratch.reset(), 0, Infinity);
  const aLength = scratch.length;
  writeKey(b, scratch, 0, Infinity);
  const bLength = scratch.length - aLength;
  const { bytes } = scratch;
  for (let at = 0; at < aLength && at < bLength; at++) {
    if (bytes[at] !== bytes[aLength + at]) return Math.sign(bytes[at] - bytes[aLength + at]);
  }
  return Math.sign(aLength - bLength);
}
