import type { ByteWriter } from '../bytes/bytes';
import { corrupt, invalid, requireRoom, TreeringError } from '../errors';
import { defineBuiltIn, undefinedValue } from './built-in';
import { Capture, Part, refusedIn } from './capture';
import { type Coder, MAX_VALUE_BYTES } from './codec';
import { describe } from './render';
import { readUtf8, writeUtf8 } from './utf8';

/** Writing and parsing recurse, so the limit stays well inside every runtime's stack. */
const MAX_DEPTH = 500;
/** The text is parsed as one string, and V8 has none longer. */
const MAX_TEXT_CHARS = 2 ** 29 - 24;
const NEEDS_NO_ESCAPE = /^[ !#-[\]-\ud7ff]*$/;
const QUOTE = 0x22;

/** Refuses what JSON cannot hold, and finds how long the text is at least, without making it. */
class Measure {
  /** A shared part is spelt out each time but measured once. NaN while it is being measured. */
  readonly #lengths: Map<Part, number> | undefined;

  constructor(isTree: boolean) {
    this.#lengths = isTree ? undefined : new Map();
  }

  of(item: unknown, parent: Part | undefined, place: number, depth: number): number {
    if (typeof item === 'string') return item.length + 2;
    if (typeof item === 'boolean' || item === null) return 4;
    if (Number.isFinite(item) && !Object.is(item, -0)) return 1;
    if (!(item instanceof Part)) throw refusal(describe(item), parent, place);
    if (item.kind !== 'Array' && !item.hasNames)
      throw refusal(describe(item.source), parent, place);
    let length = this.#lengths?.get(item);
    if (Number.isNaN(length)) throw refusal('an object that contains itself', parent, place);
    if (length !== undefined) return length;
    requireDepth(depth);
    this.#lengths?.set(item, NaN);
    const { names, items } = item;
    length = 1 + items.length;
    for (let at = 0; at < names.length; at++) length += names[at].length + 3;
    for (let at = 0; at < items.length; at++) length += this.of(items[at], item, at, depth + 1);
    this.#lengths?.set(item, length);
    return length;
  }
}

function refusal(what: string, parent: Part | undefined, place: number): unknown {
  const error = invalid(`JSON would change or drop ${what}; convert it first, or use codecs.value`);
  return refusedIn(parent, place, error);
}

function requireDepth(depth: number): void {
  if (depth < MAX_DEPTH) return;
  throw new TreeringError('TOO_LARGE', `a JSON value nests deeper than the limit of ${MAX_DEPTH}`);
}

/** The text of `JSON.stringify`, which itself would read the value again and call any `toJSON`. */
function writeJson(item: unknown, out: ByteWriter, depth: number): void {
  if (typeof item === 'string') {
    if (!NEEDS_NO_ESCAPE.test(item)) return writeUtf8(JSON.stringify(item), out);
    writeUtf8(item, out.uint8(QUOTE));
    out.uint8(QUOTE);
  } else if (item instanceof Part) {
    requireDepth(depth);
    const { names, items, hasNames } = item;
    writeMark(hasNames ? '{' : '[', out);
    for (let place = 0; place < items.length; place++) {
      if (place > 0) writeMark(',', out);
      if (hasNames) {
        writeJson(names[place], out, depth);
        writeMark(':', out);
      }
      writeJson(items[place], out, depth + 1);
    }
    writeMark(hasNames ? '}' : ']', out);
  } else writeUtf8(String(item), out);
}

function writeMark(mark: string, out: ByteWriter): void {
  out.uint8(mark.charCodeAt(0));
}

export const jsonCoder: Coder<unknown> = defineBuiltIn('json', {
  write(value: unknown, out: ByteWriter, maxBytes: number = MAX_VALUE_BYTES): void {
    if (value === undefined) throw undefinedValue();
    const { root, isTree } = new Capture(value);
    requireRoom(new Measure(isTree).of(root, undefined, 0, 0), Math.min(maxBytes, MAX_TEXT_CHARS));
    const start = out.length;
    writeJson(root, out, 0);
    // Escapes and digits can lengthen the text past what could be read back.
    if (out.length - start > MAX_TEXT_CHARS) requireRoom(charsIn(out, start), MAX_TEXT_CHARS);
  },
  read(bytes: Uint8Array, start: number, end: number): unknown {
    const text = readUtf8(bytes, start, end);
    try {
      return JSON.parse(text);
    } catch {
      throw corrupt('a stored value is not valid JSON');
    }
  },
});

/** The UTF-16 length of the UTF-8 written since `start`. */
function charsIn({ bytes, length }: ByteWriter, start: number): number {
  let chars = 0;
  for (let at = start; at < length; at++) {
    if ((bytes[at] & 0xc0) !== 0x80) chars += bytes[at] >= 0xf0 ? 2 : 1;
  }
  return chars;
}
