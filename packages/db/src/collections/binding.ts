import {
  absentIfTooLarge,
  type ByteSpan,
  ByteWriter,
  type Coder,
  hasCode,
  invalid,
  type KeyOrder,
  MAX_KEY_BYTES,
  MAX_VALUE_BYTES,
  type Node,
  type Payload,
  renderValue,
  type ShapeHolder,
  tooLarge,
  TreeringError,
} from '@treering/core';
import {
  type Cache,
  type Catalog,
  type CollectionSpec,
  linkAt,
  readLargeValue,
  type StoredCollection,
  type StoreTransaction,
} from '@treering/store';
import { noteOrder } from '../check/known-orders';
import type { Scope, Target } from '../scopes/scope';
import { deflateIfSmaller, inflateStored, STORED_PLAIN } from './compression';
import { type Declaration, noSuchCollection, requireSameEncoding } from './declare';

/** Turns a leaf's entry into what the caller asked for. */
export type Projection<T> = (collection: StoredCollection, leaf: Node, index: number) => T;

/**
 * A collection's name with its codecs: the step from the caller's keys and values to stored bytes
 * and back. The handles that `.in()` makes from one another share it.
 *
 * Codecs, comparators and getters are the user's code, and may read the database. While they run
 * the cache is suspended, so that the nodes which the call around them holds stay in place.
 */
export class Binding<K, V> implements Target<StoredCollection> {
  readonly name: string;
  readonly spec: CollectionSpec;
  readonly keyCoder: Coder<K>;
  readonly valueCoder: Coder<V>;
  /** Of the tree's keys. */
  order: KeyOrder | undefined;
  protected readonly cache: Cache;
  readonly #keyBuffer: ByteWriter = ByteWriter.scratch();
  readonly #valueBuffer: ByteWriter = ByteWriter.scratch();
  readonly #foundKeyBuffer: ByteWriter = new ByteWriter();
  #checkedSpec: CollectionSpec | undefined = undefined;

  constructor(scope: Scope, { name, spec, keyCoder, valueCoder }: Declaration<K, V>) {
    this.name = name;
    this.spec = spec;
    this.keyCoder = keyCoder;
    this.valueCoder = valueCoder;
    this.cache = scope.manager.nodes.cache;
    this.order = this.orderOf(keyCoder);
  }

  /** The name may have passed to another collection, so each new header is checked. */
  resolve(catalog: Catalog): StoredCollection {
    const collection = catalog.find(this.name);
    if (collection === undefined) throw noSuchCollection(this.name);
    if (collection.spec !== this.#checkedSpec) {
      requireSameEncoding(this.name, collection.spec, this.spec);
      this.#checkedSpec = collection.spec;
      if (this.order !== undefined) noteOrder(collection.nodes, this.name, this.spec, this.order);
    }
    collection.tree.order = this.order;
    return collection;
  }

  /** The key as the tree has it, valid until the next one is encoded. */
  encodeKey(_collection: StoredCollection, key: K): ByteSpan {
    return this.appendKey(key, this.keyBuffer());
  }

  /** The value as it is stored, valid until the next one is encoded. */
  encodeValue(holder: ShapeHolder, value: V): ByteSpan {
    const out = this.#valueBuffer.reset();
    if (!this.spec.compress) return this.appendValue(value, out, holder);
    deflateIfSmaller(this.appendValue(value, out.uint8(STORED_PLAIN), holder));
    return out;
  }

  /** An entry as the tree has it: its key and its value, valid until the next are encoded. */
  encodeEntry(collection: StoredCollection, key: K, value: V): [ByteSpan, ByteSpan] {
    return [this.encodeKey(collection, key), this.encodeValue(collection, value)];
  }

  appendKey(key: K, out: ByteWriter): ByteWriter {
    const sizeBytes = this.append(this.keyCoder, key, out, undefined, MAX_KEY_BYTES);
    if (sizeBytes <= MAX_KEY_BYTES) return out;
    throw tooLarge(`a key of ${renderValue(this.name)}`, sizeBytes, MAX_KEY_BYTES);
  }

  /** A bound is never stored, so it may be longer than a key. */
  appendBound(key: K, out: ByteWriter): ByteWriter {
    this.append(this.keyCoder, key, out, undefined, MAX_VALUE_BYTES);
    return out;
  }

  appendValue(
    value: V,
    out: ByteWriter,
    holder: ShapeHolder | undefined,
    maxBytes: number = MAX_VALUE_BYTES,
  ): ByteWriter {
    if (value === undefined) {
      throw invalid(`undefined cannot be stored in ${renderValue(this.name)}; use null, or delete`);
    }
    const sizeBytes = this.append(this.valueCoder, value, out, holder, maxBytes);
    if (sizeBytes <= MAX_VALUE_BYTES) return out;
    throw tooLarge(`a value of ${renderValue(this.name)}`, sizeBytes, MAX_VALUE_BYTES);
  }

  keyAt(leaf: Node, index: number): K {
    const { bytes, length } = this.storedKeyAt(leaf, index);
    return this.decode(this.keyCoder, bytes, 0, length, undefined);
  }

  valueAt(collection: StoredCollection, leaf: Node, index: number): V {
    if (this.spec.compress || leaf.isExternal(index)) {
      const bytes = this.valueBytesAt(collection, leaf, index);
      return this.decode(this.valueCoder, bytes, 0, bytes.length, collection);
    }
    const start = leaf.payloadStart(index);
    return this.decode(this.valueCoder, leaf.bytes, start, leaf.entryEnd(index), collection);
  }

  valueBytesAt(collection: StoredCollection, leaf: Node, index: number): Uint8Array {
    return codecBytesAt(collection, leaf, index);
  }

  /** As `find`, for a key of the caller's. */
  lookUp(collection: StoredCollection, key: K): Node | undefined {
    let encoded: ByteSpan;
    try {
      encoded = this.encodeKey(collection, key);
    } catch (error) {
      return absentIfTooLarge(error);
    }
    return this.find(collection, encoded);
  }

  /** The leaf that holds an encoded key, at `collection.tree.foundIndex`. */
  find(collection: StoredCollection, key: ByteSpan): Node | undefined {
    return collection.tree.find(key);
  }

  /** Says whether the key is new. */
  store(
    collection: StoredCollection,
    transaction: StoreTransaction,
    key: ByteSpan,
    value: ByteSpan,
  ): boolean {
    const payload = transaction.draft.payloadFor(value);
    if (!payload.external) return this.storePayload(collection, transaction, key, payload);
    // Should the edit fail, nothing would link to the pages just written.
    return transaction.asOneEdit(() => this.storePayload(collection, transaction, key, payload));
  }

  storePayload(
    collection: StoredCollection,
    transaction: StoreTransaction,
    key: ByteSpan,
    payload: Payload,
  ): boolean {
    return transaction.editor.put(collection.tree, key, payload);
  }

  /** Says whether the key was there. */
  erase(collection: StoredCollection, transaction: StoreTransaction, key: ByteSpan): boolean {
    return transaction.editor.remove(collection.tree, key);
  }

  /** A read from inside a codec must not overwrite the key of the call around it. */
  protected keyBuffer(): ByteWriter {
    return this.cache.suspensions > 0 ? new ByteWriter() : this.#keyBuffer.reset();
  }

  /** A leaf's whole key, valid until the next one is asked for. */
  protected storedKeyAt(leaf: Node, index: number): ByteSpan {
    return leaf.keyInto(index, this.#foundKeyBuffer);
  }

  /** Returns how many bytes it added. */
  protected append<T>(
    coder: Coder<T>,
    value: T,
    out: ByteWriter,
    holder: ShapeHolder | undefined,
    maxBytes: number,
  ): number {
    const start = out.length;
    this.cache.suspensions++;
    try {
      coder.write(value, out, holder, maxBytes);
    } catch (error) {
      throw this.#named(error);
    } finally {
      this.cache.suspensions--;
    }
    return out.length - start;
  }

  protected decode<T>(
    coder: Coder<T>,
    bytes: Uint8Array,
    start: number,
    end: number,
    holder?: ShapeHolder,
  ): T {
    this.cache.suspensions++;
    try {
      return coder.read(bytes, start, end, holder);
    } finally {
      this.cache.suspensions--;
    }
  }

  /** A codec does not know which collection it serves. */
  #named(error: unknown): unknown {
    if (!hasCode(error, 'INVALID') && !hasCode(error, 'TOO_LARGE')) return error;
    const { code, message } = error;
    return new TreeringError(code, `in ${renderValue(this.name)}: ${message}`, { cause: error });
  }

  /** The codec's comparator as an order of encoded bytes, if it has one. */
  protected orderOf<T>(coder: Coder<T>): KeyOrder | undefined {
    const { codec } = coder;
    if (codec.compare === undefined) return undefined;
    return (a: Uint8Array, b: Uint8Array): number => {
      this.cache.suspensions++;
      try {
        const result = codec.compare?.(coder.read(a, 0, a.length), coder.read(b, 0, b.length));
        if (typeof result === 'number' && !Number.isNaN(result)) return result;
        const names = `${renderValue(codec.id)} returned ${renderValue(result)}`;
        throw invalid(`compare must return a number, but that of the codec ${names}`);
      } finally {
        this.cache.suspensions--;
      }
    };
  }
}

/** What the value's codec wrote. It may be the cache's own memory. */
export function codecBytesAt(
  { nodes, spec }: StoredCollection,
  leaf: Node,
  index: number,
): Uint8Array {
  const stored = leaf.isExternal(index)
    ? readLargeValue(nodes, linkAt(nodes.records, leaf, index))
    : leaf.bytes.subarray(leaf.payloadStart(index), leaf.entryEnd(index));
  return spec.compress ? inflateStored(stored) : stored;
}
