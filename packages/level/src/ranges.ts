import type { Bounds, ByteTree } from '@treering/db';
import { decoderFor } from './formats';

const SAMPLES = 100;

/** Deletes from `target` the keys that the pinned `source` has in a range. Later ones stay. */
export function deleteKeysOf(
  source: ByteTree,
  target: ByteTree,
  bounds: Bounds,
  reverse: boolean,
  limit: number,
): void {
  const reader = source.reader();
  const [from, to] = reader.locate(bounds, reverse, limit);
  for (let at = from; at < to; at++) target.delete(reader.keyAt(at, decoderFor('buffer')));
}

/** The exact number of entries, times the mean size of an evenly spread sample. */
export function estimateBytes(latest: ByteTree, bounds: Bounds): number {
  const measure = (_: Uint8Array, start: number, end: number): number => end - start;
  const tree = latest.pin();
  try {
    const reader = tree.reader();
    const [from, to] = reader.locate(bounds);
    const samples = Math.min(to - from, SAMPLES);
    let sampledBytes = 0;
    for (let sample = 0; sample < samples; sample++) {
      const at = from + Math.floor((sample * (to - from)) / samples);
      sampledBytes += reader.keyAt(at, measure) + reader.valueAt(at, measure);
    }
    return samples === 0 ? 0 : Math.round((sampledBytes * (to - from)) / samples);
  } finally {
    tree.unpin();
  }
}
