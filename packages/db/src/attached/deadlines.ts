// Deadlines are kept twice: by key for lookups, and by time for sweeping.
//
//   deadlines:  a tree of  stored key → deadline 7
//   schedule:   a set of   deadline 7, stored key
import {
  type ByteSpan,
  ByteWriter,
  copyOf,
  corrupt,
  type Entries,
  readUint48,
  spanOf,
} from '@treering/core';
import type { StoredCollection } from '@treering/store';

const DEADLINE_BYTES = 7;
const LAST_DATE_MS = 8.64e15;

export function encodeDeadline(deadlineMs: number): ByteWriter {
  const ms = Math.min(Math.max(Math.ceil(deadlineMs), 0), LAST_DATE_MS);
  return new ByteWriter().uint8(Math.floor(ms / 2 ** 48)).uint48(ms % 2 ** 48);
}

export function scheduleKey(deadlineMs: number, key: ByteSpan): ByteWriter {
  return encodeDeadline(deadlineMs).append(key.bytes, 0, key.length);
}

function readDeadline(bytes: Uint8Array, at: number, end: number): number {
  if (end - at < DEADLINE_BYTES) throw corrupt('a deadline is malformed');
  return bytes[at] * 2 ** 48 + readUint48(bytes, at + 1);
}

/** One collection's deadlines, as they stand at one time. */
export class Deadlines {
  readonly byKey: StoredCollection;
  readonly schedule: StoredCollection;
  readonly #timeMs: number;
  #expiredCount: number = 0;
  #counted: Entries | undefined = undefined;
  #countedVersion: number = -1;

  constructor(byKey: StoredCollection, schedule: StoredCollection, timeMs: number) {
    this.byKey = byKey;
    this.schedule = schedule;
    this.#timeMs = timeMs;
  }

  /** Those that wait to be swept. They are the first of the schedule. */
  get expiredCount(): number {
    const { entries } = this.schedule;
    if (this.#counted !== entries || this.#countedVersion !== entries.version) {
      this.#expiredCount = entries.cursor().rank(encodeDeadline(Math.floor(this.#timeMs) + 1));
      this.#counted = entries;
      this.#countedVersion = entries.version;
    }
    return this.#expiredCount;
  }

  /** `Infinity` where there is none. */
  of(key: ByteSpan): number {
    const leaf = this.byKey.find(key);
    const at = this.byKey.foundIndex;
    return leaf ? readDeadline(leaf.bytes, leaf.payloadStart(at), leaf.entryEnd(at)) : Infinity;
  }

  hasPassed(key: ByteSpan): boolean {
    return this.expiredCount > 0 && this.of(key) <= this.#timeMs;
  }

  /** By its position in the schedule. */
  at(position: number): [key: ByteSpan, deadlineMs: number] {
    const { leaf, index } = this.schedule.entries.cursor().moveTo(position);
    const { bytes, length } = leaf.keyInto(index, new ByteWriter());
    const deadlineMs = readDeadline(bytes, 0, length);
    return [spanOf(copyOf(bytes, DEADLINE_BYTES, length)), deadlineMs];
  }
}
