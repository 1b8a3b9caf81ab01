import { copyOf, NO_BYTES } from '../bytes/bytes';
import { corrupt } from '../errors';
import * as format from './key-format';
import type { Key } from './key-format';
import { FLOAT_BYTES, readFloat } from './numbers';
import { readUtf8 } from './utf8';

const { END, ESCAPE, ZERO, HUGE, HUGE_WIDTH, STRING, BYTES, ARRAY, MAX_KEY_DEPTH } = format;

const MAX_DATE_MS = 8.64e15;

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
    if (tag === format.DATE) return this.#date();
    if (tag === format.FALSE || tag === format.TRUE) return tag === format.TRUE;
    if (tag === format.BIGINT) return this.#magnitude(0);
    if (tag === format.NEGATIVE_BIGINT) return -this.#magnitude(0xff);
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
    if (length === format.LONG_BIGINT) {
      length = ((this.#byte() ^ flip) << 8) | (this.#byte() ^ flip);
      if (length < format.LONG_BIGINT) throw damaged('holds a bigint in the wrong form');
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

export function readKey(bytes: Uint8Array, start: number, end: number): Key {
  if (start < end && bytes[start] === STRING) return readUtf8(bytes, start + 1, end);
  return reader.read(bytes, start, end);
}
