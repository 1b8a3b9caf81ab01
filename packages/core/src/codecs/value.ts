import type { ByteWriter } from '../bytes/byte-writer';
import { copyOf } from '../bytes/bytes';
import { invalid } from '../errors';
import { defineBuiltIn, undefinedValue } from './built-in';
import type { Coder, ShapeHolder } from './codec';
import { asBuffer } from './graph-format';
import { fromGraph } from './graph-reader';
import { toGraph } from './graph-writer';
import { builtInClassOf, isBytes } from './kinds';
import { damagedValue, readLength } from './message-check';
import * as format from './message-format';
import { NO_SHAPES, tableOf } from './shapes';
import { readUtf8, tryWriteUtf8 } from './utf8';
import { Survey } from './value-survey';

const { FIX_STRING, NIL, STRING_8, BINARY_8, OTHER_FORM, SHAPE } = format;

/** The byte after `OTHER_FORM`. */
const BUFFER_FORM = 0;
const GRAPH_FORM = 1;

const FIX_STRING_BYTES = 32;

function widthOf(length: number): number {
  return length < 0x100 ? 1 : length < 0x10000 ? 2 : 4;
}

function stringHeaderBytes(length: number): number {
  return length < FIX_STRING_BYTES ? 1 : 1 + widthOf(length);
}

/** `first` is the type's 8-bit form. The room must be there already. */
function putHeader(bytes: Uint8Array, at: number, first: number, length: number): void {
  const width = widthOf(length);
  bytes[at] = first + (width >> 1);
  for (let index = 0; index < width; index++) bytes[at + width - index] = length >>> (index * 8);
}

/** Leaves room for the header that ASCII would need, and moves the text if it came out longer. */
function tryWriteString(text: string, out: ByteWriter): boolean {
  const start = out.length;
  const guessed = stringHeaderBytes(text.length);
  out.reserve(guessed);
  out.length += guessed;
  if (!tryWriteUtf8(text, out)) {
    out.length = start;
    return false;
  }
  const length = out.length - start - guessed;
  const extra = stringHeaderBytes(length) - guessed;
  if (extra > 0) {
    out.reserve(extra).copyWithin(start + guessed + extra, start + guessed, out.length);
    out.length += extra;
  }
  if (length < FIX_STRING_BYTES) out.bytes[start] = FIX_STRING | length;
  else putHeader(out.bytes, start, STRING_8, length);
  return true;
}

function tryWriteBytes(bytes: Uint8Array, out: ByteWriter): boolean {
  const kind = builtInClassOf(bytes);
  if (kind === 'Buffer') out.uint8(OTHER_FORM).uint8(BUFFER_FORM);
  else if (kind === 'Uint8Array') {
    const headerBytes = 1 + widthOf(bytes.length);
    putHeader(out.reserve(headerBytes + bytes.length), out.length, BINARY_8, bytes.length);
    out.length += headerBytes;
  } else return false;
  out.append(bytes);
  return true;
}

function writeMessage(value: unknown, out: ByteWriter, holder: ShapeHolder | undefined): void {
  const before = holder ? tableOf(holder.shapes) : NO_SHAPES;
  let survey = new Survey(before, holder !== undefined);
  let message = value;
  if (!survey.isPlain(value, 0)) {
    const nodes = (message = toGraph(value));
    survey = new Survey(before, holder !== undefined);
    // Nodes are plain by construction; the walk only collects their shapes.
    for (const node of nodes) if (!Array.isArray(node)) survey.isPlain(node, 0);
    out.uint8(OTHER_FORM).uint8(GRAPH_FORM);
  }
  survey.table.messages.write(message, out, survey.allShaped);
  if (holder === undefined) return;
  if (tableOf(holder.shapes) !== before) throw changedMeanwhile();
  // Last, so that a write that fails adds no shape.
  if (survey.table !== before) holder.shapes = copyOf(survey.table.bytes);
}

/** A getter wrote to the same collection, and may have taken the numbers of our new shapes. */
function changedMeanwhile(): Error {
  return invalid(
    'a getter changed the collection while its value was being stored; pass plain data',
  );
}

function writeValue(value: unknown, out: ByteWriter, holder?: ShapeHolder): void {
  // Strings and bytes go straight to their place, which saves a copy through msgpackr's buffer.
  if (typeof value === 'string' && tryWriteString(value, out)) return;
  if (value === undefined) throw undefinedValue();
  if (isBytes(value) && tryWriteBytes(value, out)) return;
  writeMessage(value, out, holder);
}

/** Where the content starts, after a header whose length must account for all the rest. */
function contentStart(bytes: Uint8Array, start: number, end: number, width: number): number {
  const content = start + 1 + width;
  const length = width === 0 ? bytes[start] - FIX_STRING : readLength(bytes, start + 1, width);
  if (content + length !== end) throw damagedValue('does not end where its bytes do');
  return content;
}

function readValue(bytes: Uint8Array, start: number, end: number, holder?: ShapeHolder): unknown {
  const first = bytes[start];
  if (first >= STRING_8 && first <= STRING_8 + 2) {
    return readUtf8(bytes, contentStart(bytes, start, end, 1 << (first - STRING_8)), end);
  }
  if (first >= FIX_STRING && first < NIL) {
    return readUtf8(bytes, contentStart(bytes, start, end, 0), end);
  }
  if (first >= BINARY_8 && first <= BINARY_8 + 2) {
    return copyOf(bytes, contentStart(bytes, start, end, 1 << (first - BINARY_8)), end);
  }
  if (first < SHAPE && end === start + 1) return first;
  const { messages } = holder ? tableOf(holder.shapes) : NO_SHAPES;
  if (first === OTHER_FORM && end >= start + 2) {
    if (bytes[start + 1] === BUFFER_FORM) return asBuffer(copyOf(bytes, start + 2, end));
    if (bytes[start + 1] === GRAPH_FORM) return fromGraph(messages.read(bytes, start + 2, end));
  }
  const value = messages.read(bytes, start, end);
  if (value === undefined) throw damagedValue('is undefined');
  return value;
}

export const valueCoder: Coder<unknown> = defineBuiltIn('value', {
  write: writeValue,
  read: readValue,
});
