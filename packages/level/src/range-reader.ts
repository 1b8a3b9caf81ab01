import { Buffer } from 'node:buffer';
import type { Bounds, ByteDecoder, ByteTree, PositionReader, TextOrBytes } from '@treering/db';
import { translate } from './errors';
import { boundsOf, decoderFor, detach, type RangeRequest } from './formats';
import { paced } from './pace';
import { PinnedSnapshot } from './snapshot';

const DEFAULT_HIGH_WATER_BYTES = 1024 * 1024;

export type Shape = 'entries' | 'keys' | 'values';

/** What the three kinds of iterator do: step through the positions of a range in one revision. */
export class RangeReader {
  readonly #request: RangeRequest;
  readonly #shape: Shape;
  readonly #decodeKey: ByteDecoder<TextOrBytes> | undefined;
  readonly #decodeValue: ByteDecoder<TextOrBytes> | undefined;
  readonly #tree: ByteTree;
  readonly #bounds: Bounds;
  #reader: PositionReader | undefined = undefined;
  /** The range, from its first position up to `#end`. */
  #start: number = 0;
  #end: number = 0;
  #position: number = 0;
  /** Where a seek asked to go. Reads wait for the next step, which can reject. */
  #target: TextOrBytes | undefined = undefined;
  #bytesRead: number = 0;

  constructor(latest: ByteTree, request: RangeRequest, shape: Shape) {
    const { keyEncoding, valueEncoding, snapshot } = request;
    const hasKeys = shape === 'keys' || (shape === 'entries' && request.keys);
    const hasValues = shape === 'values' || (shape === 'entries' && request.values);
    this.#request = request;
    this.#shape = shape;
    this.#decodeKey = hasKeys ? decoderFor(keyEncoding) : undefined;
    this.#decodeValue = hasValues ? decoderFor(valueEncoding) : undefined;
    this.#bounds = boundsOf(request);
    this.#tree = snapshot ? PinnedSnapshot.treeOf(snapshot, latest) : latest.pin();
  }

  next(): unknown {
    try {
      const reader = this.#prepare();
      return paced(this.#hasNext() ? this.#take(reader) : undefined);
    } catch (error) {
      throw translate(error);
    }
  }

  nextv(count: number): unknown[] | Promise<unknown[]> {
    const highWaterBytes = this.#request.highWaterMarkBytes ?? DEFAULT_HIGH_WATER_BYTES;
    const items: unknown[] = [];
    this.#bytesRead = 0;
    try {
      const reader = this.#prepare();
      while (items.length < count && this.#hasNext()) {
        items.push(this.#take(reader));
        if (this.#bytesRead > highWaterBytes) break;
      }
    } catch (error) {
      // The entries before the damage are good. The next call starts at it, and fails.
      if (items.length === 0) throw translate(error);
    }
    return paced(items, items.length + 1);
  }

  seek(target: TextOrBytes): void {
    this.#target = detach(target);
  }

  close(): void {
    if (!this.#request.snapshot) this.#tree.unpin();
  }

  #prepare(): PositionReader {
    const { reverse } = this.#request;
    let reader = this.#reader;
    if (reader === undefined) {
      reader = this.#tree.reader();
      [this.#start, this.#end] = reader.locate(this.#bounds);
      this.#position = reverse ? this.#end - 1 : this.#start;
      this.#reader = reader;
    }
    const target = this.#target;
    if (target === undefined) return reader;
    // A target outside the range ends the iteration, on whichever side it lies.
    if (!isWithin(this.#bounds, target)) this.#position = -1;
    else if (reverse) this.#position = reader.locate({ lte: target })[1] - 1;
    else this.#position = reader.locate({ gte: target })[0];
    this.#target = undefined;
    return reader;
  }

  #hasNext(): boolean {
    return this.#position >= this.#start && this.#position < this.#end;
  }

  #take(reader: PositionReader): unknown {
    const key = this.#decodeKey && reader.keyAt(this.#position, this.#decodeKey);
    const value = this.#decodeValue && reader.valueAt(this.#position, this.#decodeValue);
    this.#bytesRead += (key?.length ?? 0) + (value?.length ?? 0);
    this.#position += this.#request.reverse ? -1 : 1;
    return this.#shape === 'entries' ? [key, value] : (key ?? value);
  }
}

function isWithin({ gt, gte, lt, lte }: Bounds, key: TextOrBytes): boolean {
  const against = (bound: TextOrBytes): number => Buffer.compare(bytesOf(key), bytesOf(bound));
  return (
    (gt === undefined || against(gt) > 0) &&
    (gte === undefined || against(gte) >= 0) &&
    (lt === undefined || against(lt) < 0) &&
    (lte === undefined || against(lte) <= 0)
  );
}

/** Not `Buffer.from`, which gives Latin-1 on Node 22.7.0 once it has been optimised. */
function bytesOf(key: TextOrBytes): Uint8Array {
  return typeof key === 'string' ? new TextEncoder().encode(key) : key;
}
