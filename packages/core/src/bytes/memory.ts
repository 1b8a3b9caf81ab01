// Copying and comparing short runs of bytes. A loop takes about a nanosecond for each step and a
// call into the runtime about a hundred, so where both sides have a `DataView` they go by words.

import { copyBytes } from './bytes';

const WORD_BYTES = 4;
/** From here on the runtime's own copy is faster. */
const LONG_COPY_BYTES = 200;

/** Bytes and, where they are long-lived enough to be worth one, a view of exactly the same memory. */
export interface Memory {
  readonly bytes: Uint8Array;
  readonly words?: DataView;
}

/** The source comes in two parts: objects of so many shapes would make reading them slow. */
export function copyMemory(
  bytes: Uint8Array,
  from: DataView | undefined,
  start: number,
  end: number,
  target: Memory,
  at: number,
): void {
  const to = target.words;
  const length = end - start;
  if (from === undefined || to === undefined || length < WORD_BYTES || length > LONG_COPY_BYTES) {
    return copyBytes(bytes, start, end, target.bytes, at);
  }
  const last = length - WORD_BYTES;
  for (let done = 0; done < last; done += WORD_BYTES) {
    to.setInt32(at + done, from.getInt32(start + done, true), true);
  }
  // The last word may overlap the one before it.
  to.setInt32(at + last, from.getInt32(start + last, true), true);
}

/** How many of `length` bytes two places are known to share, in whole words. */
export function skipEqualWords(
  a: Memory,
  aAt: number,
  b: Memory,
  bAt: number,
  length: number,
): number {
  const aWords = a.words;
  const bWords = b.words;
  if (aWords === undefined || bWords === undefined) return 0;
  const last = length - WORD_BYTES;
  let done = 0;
  while (done <= last && aWords.getInt32(aAt + done, true) === bWords.getInt32(bAt + done, true)) {
    done += WORD_BYTES;
  }
  return done;
}
