import {
  type Address,
  ByteWriter,
  copyOf,
  readUint32,
  renderValue,
  sameAddress,
  TreeringError,
} from '@treering/core';
import {
  chunksOf,
  linkAt,
  readChunk,
  type StoredCollection,
  type ValueLink,
} from '@treering/store';
import type { Lease, Scope } from '../../scopes/scope';
import type { Binding } from '../binding';
import {
  BLOCK_BYTES,
  BLOCK_LENGTH_BYTES,
  inflateBlock,
  inflateStored,
  malformedValue,
  STORED_IN_BLOCKS,
  STORED_PLAIN,
} from '../compression';

/** Gives a stored value piece by piece. Each piece is checked first, and is the caller's own. */
export class ValueReader<K, V> {
  readonly #binding: Binding<K, V>;
  readonly #key: K;
  #lease: Lease | undefined;
  #pieces: Iterator<Uint8Array, undefined> = [].values();

  private constructor(scope: Scope, binding: Binding<K, V>, key: K) {
    this.#binding = binding;
    this.#key = key;
    this.#lease = scope.lease();
  }

  /** Nothing if the key is absent. */
  static open<K, V>(scope: Scope, binding: Binding<K, V>, key: K): ValueReader<K, V> | undefined {
    const reader = new ValueReader(scope, binding, key);
    return reader.#guard((): boolean => reader.#start()) ? reader : undefined;
  }

  next(): Uint8Array | undefined {
    return this.#guard((): Uint8Array | undefined => this.#pieces.next().value);
  }

  close(): void {
    const lease = this.#lease;
    this.#lease = undefined;
    lease?.release();
  }

  #guard<T>(work: () => T): T {
    const lease = this.#lease;
    try {
      return work();
    } catch (error) {
      this.close();
      throw lease === undefined ? error : lease.explain(error);
    }
  }

  #start(): boolean {
    const collection = this.#collection();
    const link = this.#link(collection);
    if (link?.address.hasLinks) {
      const chunks = this.#read(link.address, chunksOf(collection.nodes.records, link));
      this.#pieces = collection.spec.compress ? inflated(chunks) : chunks;
      return true;
    }
    // A value of one record is read at once, so that its stream holds no pin.
    const leaf = this.#binding.find(collection, this.#binding.encodeKey(collection, this.#key));
    if (leaf !== undefined) {
      const { foundIndex } = collection.tree;
      const stored = link
        ? copyOf(readChunk(collection.nodes.records, link))
        : leaf.payload(foundIndex);
      const whole = (stored.length > 0 ? [stored] : []).values();
      this.#pieces = collection.spec.compress ? inflated(whole) : whole;
    }
    this.close();
    return leaf !== undefined;
  }

  *#read(list: Address, chunks: readonly ValueLink[]): Generator<Uint8Array, undefined> {
    for (const chunk of chunks) {
      const collection = this.#collection();
      // A transaction reuses the pages of a value that it has replaced.
      if (this.#lease?.mayChange && !sameAddress(this.#link(collection)?.address, list)) {
        throw new TreeringError(
          'EXPIRED',
          `the value of ${renderValue(this.#key)} in ${renderValue(this.#binding.name)} was changed ` +
            'by the transaction that is streaming it; read it to its end first',
        );
      }
      const bytes = copyOf(readChunk(collection.nodes.records, chunk));
      if (chunk === chunks.at(-1)) this.close();
      yield bytes;
    }
  }

  #collection(): StoredCollection {
    if (this.#lease === undefined)
      throw new TreeringError(
        'CLOSED',
        `the stream from ${renderValue(this.#binding.name)} is closed; call getStream() again`,
      );
    return this.#binding.resolve(this.#lease.catalog());
  }

  /** Nothing if the value is absent, or lies in its leaf. */
  #link(collection: StoredCollection): ValueLink | undefined {
    const leaf = this.#binding.find(collection, this.#binding.encodeKey(collection, this.#key));
    const { foundIndex } = collection.tree;
    return leaf?.isExternal(foundIndex)
      ? linkAt(collection.nodes.records, leaf, foundIndex)
      : undefined;
  }
}

/** The value in the chunks of a compressed collection. It holds one block and one chunk at a time. */
function* inflated(chunks: Iterator<Uint8Array, undefined>): Generator<Uint8Array, undefined> {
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
