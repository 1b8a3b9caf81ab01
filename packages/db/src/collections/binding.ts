import {
  absentIfTooLarge,
  type ByteSpan,
  ByteWriter,
  type Coder,
  hasCode,
  HASH_BYTES,
  invalid,
  type KeyOrder,
  MAX_KEY_BYTES,
  MAX_VALUE_BYTES,
  type Node,
  renderValue,
  type ShapeHolder,
  tooLarge,
  TreeringError,
} from '@treering/core';
import {
  closeKey,
  codecBytesAt,
  deflateIfSmaller,
  type Kind,
  KINDS,
  openKey,
  STORED_PLAIN,
} from '@treering/kinds';
import type { Catalog, CollectionSpec, Store, StoredCollection, UserCode } from '@treering/store';
import { Attachments } from '../attached/attached';
import { type Clock, Supplies } from '../attached/supplies';
import { NO_VALUE } from '../mutations/attached-edits';
import type { Target } from '../session/scope';
import { type Declaration, noSuchCollection, requireSameEncoding } from './declare';

/** Turns a leaf's entry into what the caller asked for. */
export type Projection<T> = (collection: StoredCollection, leaf: Node, index: number) => T;

/** What the codecs make of a key and a value: all that a handle needs to know of bytes. */
export class Binding<K, V> implements Target<StoredCollection> {
  readonly store: Store;
  readonly name: string;
  readonly spec: CollectionSpec;
  readonly kind: Kind;
  readonly keyCoder: Coder<K>;
  readonly valueCoder: Coder<V>;
  /** Of the stored keys. */
  order: KeyOrder | undefined;
  /** Of the indexes that have been asked for, by name. */
  indexBindings: Map<string, unknown> | undefined = undefined;
  protected readonly userCode: UserCode;
  readonly #keyBuffer: ByteWriter = ByteWriter.scratch();
  readonly #valueBuffer: ByteWriter = ByteWriter.scratch();
  readonly #foundKeyBuffer: ByteWriter = new ByteWriter();
  #checkedSpec: CollectionSpec | undefined = undefined;
  #attachments: Attachments | undefined = undefined;

  constructor(store: Store, { name, spec, keyCoder, valueCoder }: Declaration<K, V>) {
    this.name = name;
    this.spec = spec;
    this.kind = KINDS[spec.kind];
    this.keyCoder = keyCoder;
    this.valueCoder = valueCoder;
    this.userCode = store.userCode;
    this.store = store;
    this.order = this.orderOf(keyCoder);
  }

  /** The name may have passed to another collection, so each new header is checked. */
  resolve(catalog: Catalog, clock: Clock): StoredCollection {
    const collection = catalog.find(this.name);
    if (collection === undefined) throw noSuchCollection(this.name);
    if (collection.spec !== this.#checkedSpec) {
      requireSameEncoding(this.name, collection.spec, this.spec);
      this.#checkedSpec = collection.spec;
      const { name, spec, order } = this;
      if (order !== undefined) Supplies.of(this.store).orders.set(name, { spec, order });
    }
    collection.sortBy(this.order);
    if (!catalog.hasAttached) return collection;
    return (this.#attachments ??= new Attachments(this.store, this)).around(
      collection,
      catalog,
      clock,
    );
  }

  /** The key as it is stored, valid until the next. The name may have passed to another seed. */
  encodeKey(collection: StoredCollection, key: K): ByteSpan {
    const { kind } = this;
    return closeKey(kind, this.appendKey(key, openKey(kind, this.keyBuffer())), collection.spec);
  }

  /** The value as it is stored, valid until the next one is encoded. */
  encodeValue(holder: ShapeHolder, value: V): ByteSpan {
    if (this.spec.valueCodec === '') return NO_VALUE;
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
    return this.userCode.decode(this.keyCoder, bytes, this.kind.isHashed ? HASH_BYTES : 0, length);
  }

  valueAt(collection: StoredCollection, leaf: Node, index: number): V {
    // To the code that all collections share, a set is a map whose every value is `true`.
    if (this.spec.valueCodec === '') return true as V;
    if (this.spec.compress || leaf.isExternal(index)) {
      const bytes = this.valueBytesAt(collection, leaf, index);
      return this.userCode.decode(this.valueCoder, bytes, 0, bytes.length, collection);
    }
    const start = leaf.payloadStart(index);
    return this.userCode.decode(
      this.valueCoder,
      leaf.bytes,
      start,
      leaf.entryEnd(index),
      collection,
    );
  }

  entryAt(collection: StoredCollection, leaf: Node, index: number): [K, V] {
    return [this.keyAt(leaf, index), this.valueAt(collection, leaf, index)];
  }

  valueBytesAt(collection: StoredCollection, leaf: Node, index: number): Uint8Array {
    return codecBytesAt(collection, leaf, index);
  }

  /** The leaf that holds a key of the caller's, at `collection.foundIndex`. */
  lookUp(collection: StoredCollection, key: K): Node | undefined {
    let encoded: ByteSpan;
    try {
      encoded = this.encodeKey(collection, key);
    } catch (error) {
      return absentIfTooLarge(error);
    }
    return collection.find(encoded);
  }

  /** A read from inside a codec must not overwrite the key of the call around it. */
  protected keyBuffer(): ByteWriter {
    return this.userCode.isRunning ? new ByteWriter() : this.#keyBuffer.reset();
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
    try {
      this.userCode.encode(coder, value, out, holder, maxBytes);
    } catch (error) {
      throw this.#named(error);
    }
    return out.length - start;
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
      const result = this.userCode.run(() =>
        codec.compare?.(coder.read(a, 0, a.length), coder.read(b, 0, b.length)),
      );
      if (typeof result === 'number' && !Number.isNaN(result)) return result;
      const names = `${renderValue(codec.id)} returned ${renderValue(result)}`;
      throw invalid(`compare must return a number, but that of the codec ${names}`);
    };
  }
}
