import {
  type Builder,
  type BulkDraft,
  type ByteSpan,
  CopiedEntry,
  type Entry,
  entryBytes,
  type Node,
  Packer,
  type Payload,
  PREFIX_AT,
  spanOf,
  TreeBuilder,
} from '@treering/core';
import { BucketLimits } from './bucket-limits';
import { buildDirectory, LAST_DEPTH, type Run } from './directory';
import { HASH_BYTES } from './stored-key';

/**
 * Builds an H-tree from entries in ascending order of their stored keys, giving each bucket as many
 * slots as fit. It holds one bucket's entries and the runs of the directories above them, and
 * stores each node as soon as it is complete.
 */
export class HashBuilder implements Builder {
  readonly #draft: BulkDraft;
  readonly #limits: BucketLimits;
  /** The finished runs of each unfinished directory, from the root down. */
  readonly #directories: Run[][] = [];
  /** Of the latest entry. It leads through those directories. */
  readonly #hash: Uint8Array = new Uint8Array(HASH_BYTES);
  /** The entries of the unfinished bucket, and their size if they shared no prefix. */
  #waiting: CopiedEntry[] = [];
  #waitingBytes: number = 0;
  readonly #spare: CopiedEntry[] = [];
  /** Takes the bucket's place once the latest hash has too many keys for one. */
  #collisions: TreeBuilder | undefined = undefined;
  #root: Node | undefined = undefined;

  /** With a `bucketEntries` of zero, only their bytes limit buckets. */
  constructor(draft: BulkDraft, bucketEntries: number) {
    this.#draft = draft;
    this.#limits = new BucketLimits(draft.nodeBytes, bucketEntries);
  }

  add(key: ByteSpan, payload: Payload): void {
    this.#place((this.#spare.pop() ?? new CopiedEntry()).copy(key, payload));
  }

  finish(): Node | undefined {
    this.#closeBelow(-1);
    if (this.#waiting.length > 0) this.#endBucket(this.#waiting.length);
    return this.#root;
  }

  /** Of the directory that the waiting entries belong in; -1 while they may be the root. */
  get #depth(): number {
    return this.#directories.length - 1;
  }

  #place(entry: CopiedEntry): void {
    let shared = 0;
    while (shared < HASH_BYTES && entry.keyByte(shared) === this.#hash[shared]) shared++;
    if (shared < HASH_BYTES) this.#closeBelow(shared);
    entry.copyKey(0, HASH_BYTES, this.#hash, 0);
    if (this.#collisions !== undefined) {
      const { payloadBytes: bytes, payloadLength: length, external } = entry;
      this.#collisions.add(spanOf(entry.key()), { bytes, length, external });
      this.#spare.push(entry);
      return;
    }

    this.#waiting.push(entry);
    this.#waitingBytes += entryBytes(entry.keyLength, entry.payloadLength);
    if (this.#waitingFits()) return;
    const lastSlotAt = this.#lastSlotAt();
    if (lastSlotAt > 0) this.#endBucket(lastSlotAt);
    if (!this.#waitingFits()) this.#deepen();
  }

  #waitingFits(): boolean {
    const waiting = this.#waiting;
    const shared = waiting[0].sharedLength(waiting[waiting.length - 1]);
    const sizeBytes = PREFIX_AT + this.#waitingBytes - (waiting.length - 1) * shared;
    return this.#limits.allows(waiting.length, sizeBytes, this.#depth, shared > this.#depth);
  }

  /** Where the waiting entries of the latest one's slot begin. */
  #lastSlotAt(): number {
    const depth = this.#depth;
    if (depth < 0) return 0;
    return this.#waiting.findIndex((entry: Entry) => entry.keyByte(depth) === this.#hash[depth]);
  }

  /** The waiting entries are of one slot and too many, so they start again a level down. */
  #deepen(): void {
    const entries = this.#waiting;
    [this.#waiting, this.#waitingBytes] = [[], 0];
    if (this.#depth < LAST_DEPTH) this.#directories.push([]);
    else this.#collisions = new TreeBuilder(this.#draft, true);
    for (const entry of entries) this.#place(entry);
  }

  /** Ends everything that stands for more than the first `depth` bytes of the latest hash. */
  #closeBelow(depth: number): void {
    const collisions = this.#collisions?.finish();
    this.#collisions = undefined;
    if (collisions !== undefined) this.#addRun(this.#hash, collisions);
    while (this.#depth > depth) {
      if (this.#waiting.length > 0) this.#endBucket(this.#waiting.length);
      const prefix = this.#hash.subarray(0, this.#depth);
      const directory = buildDirectory(this.#draft, prefix, this.#directories.pop() ?? []);
      this.#draft.storeNow(directory);
      this.#addRun(this.#hash, directory);
    }
  }

  /** Makes a bucket of the first `count` waiting entries. */
  #endBucket(count: number): void {
    const entries = this.#waiting.splice(0, count);
    for (const { keyLength, payloadLength } of entries) {
      this.#waitingBytes -= entryBytes(keyLength, payloadLength);
    }
    const bucket = new Packer(this.#draft, entries, 0, true).build(0, count);
    this.#draft.storeNow(bucket);
    this.#addRun(entries[0].key(HASH_BYTES), bucket);
    this.#spare.push(...entries);
  }

  /** `hash` is that of the child's first key, or of any if they are all of one slot. */
  #addRun(hash: Uint8Array, child: Node): void {
    const depth = this.#depth;
    if (depth < 0) this.#root = child;
    else this.#directories[depth].push({ start: hash[depth], child });
  }
}
