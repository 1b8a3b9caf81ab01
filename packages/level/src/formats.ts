// What abstract-level hands to an implementation, once it has applied the caller's encodings.

import { Buffer } from 'node:buffer';
import { type Bounds, type ByteDecoder, decodeText, type TextOrBytes } from '@treering/db';
import type { AbstractSnapshot } from 'abstract-level';

export type Format = 'utf8' | 'buffer' | 'view';

export interface ReadRequest {
  readonly keyEncoding: Format;
  readonly valueEncoding: Format;
  readonly snapshot?: AbstractSnapshot | null;
}

export interface WriteRequest {
  readonly sync?: boolean;
}

export interface RangeRequest extends ReadRequest, Bounds {
  readonly reverse: boolean;
  /** -1 for none. */
  readonly limit: number;
  readonly keys?: boolean;
  readonly values?: boolean;
  readonly highWaterMarkBytes?: number;
  readonly signal?: AbortSignal;
}

export function decoderFor(format: Format): ByteDecoder<TextOrBytes> {
  return format === 'utf8' ? decodeText : format === 'buffer' ? decodeBuffer : decodeView;
}

function decodeBuffer(bytes: Uint8Array, start: number, end: number): Buffer {
  const buffer = Buffer.allocUnsafe(end - start);
  buffer.set(bytes.subarray(start, end));
  return buffer;
}

function decodeView(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.subarray(start, end));
}

/** Writes wait in a queue, and the caller may reuse a buffer meanwhile. */
export function detach(data: TextOrBytes): TextOrBytes {
  if (typeof data === 'string') return data;
  if (ArrayBuffer.isView(data)) {
    return Buffer.from(new Uint8Array(data.buffer, data.byteOffset, data.byteLength));
  }
  throw new TypeError(`An encoding must give a string or bytes, not ${typeof data}`);
}

/** In Level, an inclusive bound takes the place of the exclusive one on its side. */
export function boundsOf({ gt, gte, lt, lte }: Bounds): Bounds {
  const bounds: Bounds = {};
  if (gte !== undefined) bounds.gte = detach(gte);
  else if (gt !== undefined) bounds.gt = detach(gt);
  if (lte !== undefined) bounds.lte = detach(lte);
  else if (lt !== undefined) bounds.lt = detach(lt);
  return bounds;
}

export function limitOf({ limit }: RangeRequest): number {
  return limit < 0 ? Infinity : limit;
}
