// In a compressed collection each value starts with a marker:
//
//   0, the value as it is
//   1, its size (varint), the value deflated                   for one block at most
//   2, blocks: each its length 4, then one of the forms above
//
// A long value is deflated block by block, so that a stream can write and read it in constant memory.

import {
  Batcher,
  ByteReader,
  ByteWriter,
  copyOf,
  corrupt,
  MAX_VALUE_BYTES,
  readUint32,
} from '@treering/core';
import { zlib } from '@treering/store';

export const STORED_PLAIN = 0;
const STORED_DEFLATED = 1;
export const STORED_IN_BLOCKS = 2;

/** How much of the value each block but the last holds. */
export const BLOCK_BYTES = 256 * 1024;
const BLOCK_LENGTH_BYTES = 4;

/** Shorter values hardly shrink, and trying costs more than storing them. */
const SHORTEST_WORTH_TRYING = 128;
/** A value must shrink to this share of its size to be worth inflating at each read. */
const WORTHWHILE_RATIO = 7 / 8;

/** `out` holds a plain marker and a value. Deflates the value if that pays. */
export function deflateIfSmaller(out: ByteWriter): void {
  const sizeBytes = out.length - 1;
  if (sizeBytes < SHORTEST_WORTH_TRYING) return;
  const value = out.bytes.subarray(1, out.length);
  const packed = new ByteWriter();
  if (sizeBytes <= BLOCK_BYTES) {
    packed.uint8(STORED_DEFLATED).varint(sizeBytes).append(zlib.deflate(value));
  } else {
    packed.uint8(STORED_IN_BLOCKS);
    for (let at = 0; at < sizeBytes; at += BLOCK_BYTES) {
      appendBlock(value.subarray(at, at + BLOCK_BYTES), packed);
    }
  }
  if (packed.length <= sizeBytes * WORTHWHILE_RATIO) out.reset().append(packed.view());
}

function appendBlock(plain: Uint8Array, out: ByteWriter): ByteWriter {
  const block = new ByteWriter().uint8(STORED_PLAIN).append(plain);
  deflateIfSmaller(block);
  return out.uint32(block.length).append(block.view());
}

/** The value in `stored`, which it may share memory with. */
export function inflateStored(stored: Uint8Array): Uint8Array {
  if (stored[0] !== STORED_IN_BLOCKS) return inflateBlock(stored);
  const input = new ByteReader(stored.subarray(1), 'a compressed value');
  const value = new ByteWriter();
  while (input.remaining > 0) {
    const block = inflateBlock(input.take(input.uint32()));
    if (value.length + block.length > MAX_VALUE_BYTES) throw malformedValue();
    value.append(block);
  }
  return value.view();
}

/** Reads either of the first two forms. */
function inflateBlock(stored: Uint8Array): Uint8Array {
  const input = new ByteReader(stored, 'a compressed value');
  const marker = input.uint8();
  if (marker === STORED_PLAIN) return stored.subarray(1);
  const sizeBytes = input.varint();
  if (marker !== STORED_DEFLATED || sizeBytes > BLOCK_BYTES) throw malformedValue();
  return zlib.inflate(stored.subarray(stored.length - input.remaining), sizeBytes);
}

function malformedValue(): Error {
  return corrupt('a compressed value is malformed');
}

/** The value in the chunks of a compressed collection. It holds one block and one chunk at a time. */
export function* inflated(
  chunks: Iterator<Uint8Array, undefined>,
): Generator<Uint8Array, undefined> {
  let rest = chunks.next().value;
  if (rest === undefined) throw malformedValue();
  if (rest[0] === STORED_PLAIN) {
    for (rest = rest.subarray(1); rest !== undefined; rest = chunks.next().value) {
      if (rest.length > 0) yield rest;
    }
    return;
  }

  let held: Uint8Array = rest;
  /** Says whether there are that many bytes left. */
  const gather = (count: number): boolean => {
    while (held.length < count) {
      const chunk = chunks.next().value;
      if (chunk === undefined) return false;
      held = new ByteWriter().append(held).append(chunk).view();
    }
    return true;
  };
  if (held[0] !== STORED_IN_BLOCKS) {
    // Deflated as one block, which it was only if that made it smaller.
    if (gather(BLOCK_BYTES)) throw malformedValue();
    return void (yield inflateStored(held));
  }
  for (held = held.subarray(1); gather(1);) {
    const length = gather(BLOCK_LENGTH_BYTES) ? readUint32(held, 0) : Infinity;
    const end = BLOCK_LENGTH_BYTES + length;
    if (length > BLOCK_BYTES + 1 || !gather(end)) throw malformedValue();
    // A copy, since the caller may transfer a piece's buffer while the next block is still in it.
    yield inflateBlock(copyOf(held, BLOCK_LENGTH_BYTES, end));
    held = held.subarray(end);
  }
}

/** Compresses a value that comes in pieces block by block. */
export class Deflater {
  readonly #store: (bytes: Uint8Array) => void;
  readonly #blocks: Batcher = new Batcher(BLOCK_BYTES, (block: Uint8Array) =>
    this.#storeBlock(block),
  );
  #isInBlocks: boolean = false;

  constructor(store: (bytes: Uint8Array) => void) {
    this.#store = store;
  }

  append(piece: Uint8Array): void {
    this.#blocks.append(piece);
  }

  finish(): void {
    const last = this.#blocks.rest.view();
    if (this.#isInBlocks) return this.#storeBlock(last);
    const whole = new ByteWriter().uint8(STORED_PLAIN).append(last);
    deflateIfSmaller(whole);
    this.#store(whole.view());
  }

  #storeBlock(block: Uint8Array): void {
    const out = this.#isInBlocks ? new ByteWriter() : new ByteWriter().uint8(STORED_IN_BLOCKS);
    this.#isInBlocks = true;
    this.#store(appendBlock(block, out).view());
  }
}
