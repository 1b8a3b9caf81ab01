import { ByteWriter } from '../bytes/bytes';
import { corrupt, invalid, requireRoom } from '../errors';
import { renderValue } from './render';

/** Up to these sizes a loop beats the cost of calling into the runtime. */
const LOOP_WRITE_CHARS = 24;
const LOOP_READ_BYTES = 20;
/** Above this, measuring the text is better than reserving three bytes a character. */
const MEASURED_CHARS = 16 * 1024;
const ASCII_SAMPLE_BYTES = 64;

const LONE_SURROGATE = /\p{Surrogate}/u;
const nativeIsWellFormed = (String.prototype as { isWellFormed?: () => boolean }).isWellFormed;

/** One argument list for each length, since `fromCharCode` makes a flat string in one step. */
const UNITS: number[][] = Array.from({ length: LOOP_READ_BYTES + 1 }, (_, length) =>
  Array.from({ length }, () => 0),
);

// The runtime's own text routines. Buffer's take offsets, which saves making a view for each call.

type Slice = (this: Uint8Array, start: number, end: number) => string;
type Write = (this: Uint8Array, text: string, at: number, maxBytes: number) => number;

interface BufferClass {
  readonly prototype: { readonly utf8Slice?: Slice; readonly utf8Write?: Write };
  byteLength(text: string): number;
  from(buffer: ArrayBufferLike): Uint8Array;
}

const PIECE_BYTES = 256 * 1024 * 1024;

const runtime = globalThis as { Buffer?: BufferClass; process?: { versions?: { node?: string } } };

/** Node's `Buffer`, where there is one. */
export const NodeBuffer: BufferClass | undefined = runtime.Buffer;

const utf8Slice = NodeBuffer?.prototype.utf8Slice as Slice;
const utf8Write = NodeBuffer?.prototype.utf8Write as Write;
const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/** The methods are undocumented, so they are used only after they have worked on a plain array. */
function bufferMethodsWork(): boolean {
  // Once optimised, this release's utf8Write emits Latin-1, which no single call reveals.
  if (runtime.process?.versions?.node === '22.7.0') return false;
  try {
    const probe = new Uint8Array(8).subarray(1);
    return (
      utf8Write.call(probe, '\ufeffé', 1, 6) === 5 && utf8Slice.call(probe, 1, 6) === '\ufeffé'
    );
  } catch {
    return false;
  }
}

const useBuffer = bufferMethodsWork();

/** Malformed bytes become U+FFFD. */
export function decodeLossy(bytes: Uint8Array, start: number, end: number): string {
  if (end - start > PIECE_BYTES) return decodeInPieces(bytes, start, end);
  return useBuffer ? utf8Slice.call(bytes, start, end) : decoder.decode(bytes.subarray(start, end));
}

/** V8 refuses more bytes than a string may have characters, even if the text itself would fit. */
function decodeInPieces(bytes: Uint8Array, start: number, end: number): string {
  let cut = start + PIECE_BYTES;
  for (let step = 0; step < 3 && (bytes[cut] & 0xc0) === 0x80; step++) cut--;
  return decodeLossy(bytes, start, cut) + decodeLossy(bytes, cut, end);
}

/** Returns the number of bytes written. Lone surrogates become U+FFFD. */
function encodeLossy(text: string, bytes: Uint8Array, at: number, maxBytes: number): number {
  if (useBuffer) return utf8Write.call(bytes, text, at, maxBytes);
  return encoder.encodeInto(text, bytes.subarray(at, at + maxBytes)).written;
}

/** Whether the text has no lone surrogate, and so has a UTF-8 form. */
export function isWellFormed(text: string): boolean {
  return nativeIsWellFormed ? nativeIsWellFormed.call(text) : !LONE_SURROGATE.test(text);
}

function loneSurrogate(text: string): Error {
  return invalid(
    `the string ${renderValue(text)} has a lone surrogate, which UTF-8 cannot hold; ` +
      'repair it with toWellFormed() or store it as bytes',
  );
}

/** No more than the text takes as UTF-8, and exactly that where the runtime can measure it. */
export function leastUtf8Bytes(text: string): number {
  return NodeBuffer ? NodeBuffer.byteLength(text) : text.length;
}

export function requireRoomForText(text: string, maxBytes: number): void {
  if (text.length * 3 <= maxBytes) return;
  requireRoom(text.length, maxBytes);
  requireRoom(leastUtf8Bytes(text), maxBytes);
}

/** Appends the text as UTF-8. A lone surrogate is `INVALID`. */
export function writeUtf8(text: string, out: ByteWriter): void {
  if (!tryWriteUtf8(text, out)) throw loneSurrogate(text);
}

/** Appends the text as UTF-8, or appends nothing and returns false if it has a lone surrogate. */
export function tryWriteUtf8(text: string, out: ByteWriter): boolean {
  const count = text.length;
  if (count > LOOP_WRITE_CHARS) return tryWriteLong(text, out);
  const bytes = out.reserve(count * 3);
  let at = out.length;
  for (let index = 0; index < count; index++) {
    const unit = text.charCodeAt(index);
    if (unit < 0x80) {
      bytes[at++] = unit;
      continue;
    }
    if (unit < 0x800) {
      bytes[at++] = 0xc0 | (unit >> 6);
      bytes[at++] = 0x80 | (unit & 0x3f);
      continue;
    }
    let point = unit;
    if ((unit & 0xf800) === 0xd800) {
      point = text.codePointAt(index++) as number;
      if (point < 0x10000) return false;
      bytes[at++] = 0xf0 | (point >> 18);
      bytes[at++] = 0x80 | ((point >> 12) & 0x3f);
    } else bytes[at++] = 0xe0 | (point >> 12);
    bytes[at++] = 0x80 | ((point >> 6) & 0x3f);
    bytes[at++] = 0x80 | (point & 0x3f);
  }
  out.length = at;
  return true;
}

function tryWriteLong(text: string, out: ByteWriter): boolean {
  const maxBytes =
    text.length > MEASURED_CHARS && NodeBuffer ? NodeBuffer.byteLength(text) : text.length * 3;
  const written = encodeLossy(text, out.reserve(maxBytes), out.length, maxBytes);
  // One byte a character means ASCII, which has no surrogates.
  if (written !== text.length && !isWellFormed(text)) return false;
  out.length += written;
  return true;
}

export function encodeUtf8(text: string): Uint8Array {
  const out = new ByteWriter();
  writeUtf8(text, out);
  return out.copy();
}

function malformed(): Error {
  return corrupt('a stored string is not valid UTF-8');
}

/** The code point of the multi-byte sequence at `at`, which must be its shortest form. */
function codePointAt(bytes: Uint8Array, at: number, end: number): number {
  const lead = bytes[at];
  const size = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  if (lead < 0xc2 || lead > 0xf4 || at + size > end) throw malformed();
  let point = lead & (0x7f >> size);
  for (let index = 1; index < size; index++) {
    const byte = bytes[at + index];
    if ((byte & 0xc0) !== 0x80) throw malformed();
    point = (point << 6) | (byte & 0x3f);
  }
  if (sizeOf(point) !== size || point > 0x10ffff || point >> 11 === 0xd800 >> 11) throw malformed();
  return point;
}

function sizeOf(point: number): number {
  return point < 0x800 ? 2 : point < 0x10000 ? 3 : 4;
}

/** Throws `CORRUPT` unless the span is valid UTF-8. */
export function checkUtf8(bytes: Uint8Array, start: number, end: number): void {
  for (let at = start; at < end;) at += bytes[at] < 0x80 ? 1 : sizeOf(codePointAt(bytes, at, end));
}

/** Decodes exactly: a leading U+FEFF is kept, and malformed bytes are `CORRUPT`. */
export function readUtf8(bytes: Uint8Array, start: number, end: number): string {
  const length = end - start;
  if (length > LOOP_READ_BYTES) return readLong(bytes, start, end);
  const units = UNITS[length];
  for (let index = 0; index < length; index++) {
    const byte = bytes[start + index];
    if (byte >= 0x80) return readShortUnicode(bytes, start, end);
    units[index] = byte;
  }
  return String.fromCharCode.apply(null, units);
}

function readShortUnicode(bytes: Uint8Array, start: number, end: number): string {
  const all = UNITS[LOOP_READ_BYTES];
  let count = 0;
  for (let at = start; at < end;) {
    if (bytes[at] < 0x80) {
      all[count++] = bytes[at++];
      continue;
    }
    const point = codePointAt(bytes, at, end);
    at += sizeOf(point);
    if (point >= 0x10000) all[count++] = 0xd800 | ((point - 0x10000) >> 10);
    all[count++] = point >= 0x10000 ? 0xdc00 | (point & 0x3ff) : point;
  }
  const units = UNITS[count];
  for (let index = 0; index < count; index++) units[index] = all[index];
  return String.fromCharCode.apply(null, units);
}

function readLong(bytes: Uint8Array, start: number, end: number): string {
  const text = decodeLossy(bytes, start, end);
  // Only the bytes can tell a stored U+FFFD from one that the decoder put in.
  if (text.includes('\ufffd')) checkUtf8(bytes, start, end);
  return text;
}

/** The span as one string if every byte is below 0x80, so that byte offsets index it. */
export function readAscii(bytes: Uint8Array, start: number, end: number): string | undefined {
  // Decoding other text is slow and would be wasted, so look at a sample first.
  const sampleEnd = Math.min(end, start + ASCII_SAMPLE_BYTES);
  for (let at = start; at < sampleEnd; at++) if (bytes[at] >= 0x80) return undefined;
  if (end - start <= LOOP_READ_BYTES) return readUtf8(bytes, start, end);
  const text = decodeLossy(bytes, start, end);
  // A high byte either joins a sequence, which shortens the text, or becomes U+FFFD.
  return text.length === end - start && !text.includes('\ufffd') ? text : undefined;
}
