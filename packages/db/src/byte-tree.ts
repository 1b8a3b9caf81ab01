// For adapters whose callers choose text or bytes anew at each call, which no one codec can serve.

import {
  type Bound,
  type ByteSpan,
  ByteWriter,
  codecs,
  decodeLossy,
  MAX_KEY_BYTES,
  MAX_VALUE_BYTES,
  type Node,
  positionsOf,
  readAscii,
  spanOf,
  tooLarge,
  TreeCursor,
  tryWriteUtf8,
  WHOLE_RANGE,
} from '@treering/core';
import { type StoredCollection, type StoreTransaction } from '@treering/store';
import type { Database, Transaction } from './api/database';
import { Binding } from './collections/binding';
import { declare, type KindRules } from './collections/declare';
import type { Connection } from './scopes/connection';
import { scopeOf } from './scopes/owner';
import type { PinnedScope } from './scopes/pinned-scope';
import type { Scope } from './scopes/scope';

/** Text stands for its UTF-8, with U+FFFD for each lone surrogate. */
export type TextOrBytes = string | Uint8Array;
/** Turns stored bytes into a result. They are the cache's own, so it must not keep them. */
export type ByteDecoder<T> = (bytes: Uint8Array, start: number, end: number) => T;
export type Bounds = Partial<Record<'gt' | 'gte' | 'lt' | 'lte', TextOrBytes>>;

type BytesBinding = Binding<Uint8Array, Uint8Array>;

const RULES: KindRules = { kind: 'tree', optionNames: ['key', 'value', 'compress'] };
/** So many reads of text make a scan, for which it pays to decode a leaf at a time. */
const SCAN_READS = 6;
const keyBuffer = ByteWriter.scratch();
const valueBuffer = ByteWriter.scratch();
const encoder = new TextEncoder();

/** Malformed bytes become U+FFFD. */
export const decodeText: ByteDecoder<string> = decodeLossy;

/** A tree with `codecs.bytes` for keys and values, read and written with no copy between. */
export class ByteTree {
  readonly #scope: Scope;
  readonly #binding: BytesBinding;

  private constructor(scope: Scope, binding: BytesBinding) {
    this.#scope = scope;
    this.#binding = binding;
  }

  static open(db: Database, name: string): ByteTree {
    const scope = scopeOf(db) as Scope;
    const options = { key: codecs.bytes, value: codecs.bytes, compress: false };
    const declaration = declare(scope, RULES, name, options);
    return new ByteTree(scope, new Binding(scope, declaration));
  }

  /** Throws `TOO_LARGE` for a key that `set` would refuse. */
  static requireKeyFits(key: TextOrBytes): void {
    requireFit('a key', key, MAX_KEY_BYTES);
  }

  static requireValueFits(value: TextOrBytes): void {
    requireFit('a value', value, MAX_VALUE_BYTES);
  }

  in(transaction: Transaction): ByteTree {
    return new ByteTree(scopeOf(transaction) as Scope, this.#binding);
  }

  /** The latest revision, until `unpin`. Cheaper than a snapshot, as no other handle can join it. */
  pin(): ByteTree {
    return new ByteTree(this.#scope.lease() as PinnedScope, this.#binding);
  }

  unpin(): void {
    (this.#scope as PinnedScope).release();
  }

  get<T>(key: TextOrBytes, decode: ByteDecoder<T>): T | undefined {
    return this.#scope.read(this.#binding, (collection: StoredCollection): T | undefined => {
      const { tree } = collection;
      const leaf = tree.find(encode(key, keyBuffer));
      return leaf && valueAt(this.#binding, collection, leaf, tree.foundIndex, decode);
    });
  }

  has(key: TextOrBytes): boolean {
    return this.#scope.read(
      this.#binding,
      ({ tree }: StoredCollection): boolean => tree.find(encode(key, keyBuffer)) !== undefined,
    );
  }

  /** The caller has made sure that both fit. */
  set(key: TextOrBytes, value: TextOrBytes): void {
    const binding = this.#binding;
    this.#scope.write(binding, (collection: StoredCollection, transaction: StoreTransaction) =>
      binding.store(collection, transaction, encode(key, keyBuffer), encode(value, valueBuffer)),
    );
  }

  delete(key: TextOrBytes): void {
    const binding = this.#binding;
    this.#scope.write(binding, (collection: StoredCollection, transaction: StoreTransaction) =>
      binding.erase(collection, transaction, encode(key, keyBuffer)),
    );
  }

  /** Deletes up to `limit` entries within the bounds, starting at the lowest or the highest. */
  deleteRange(bounds: Bounds, reverse: boolean, limit: number): void {
    this.#scope.write(this.#binding, ({ tree }: StoredCollection, { editor }: StoreTransaction) =>
      editor.removeBetween(tree, ...locate(new TreeCursor(tree), bounds, reverse, limit)),
    );
  }

  /** Only for a pinned tree, whose positions never change. */
  reader(): PositionReader {
    return this.#scope.read(
      this.#binding,
      (collection: StoredCollection) => new PositionReader(this.#binding, collection),
    );
  }
}

/** Reads a pinned tree's entries by their positions. Neighbours cost no descent. */
export class PositionReader {
  readonly #binding: BytesBinding;
  readonly #collection: StoredCollection;
  readonly #cursor: TreeCursor;
  #textReads: number = 0;
  /** The first position in the leaf that the next two fields are of. */
  #textPosition: number = -1;
  #prefixText: string = '';
  #entriesText: string | undefined = undefined;

  constructor(binding: BytesBinding, collection: StoredCollection) {
    this.#binding = binding;
    this.#collection = collection;
    this.#cursor = new TreeCursor(collection.tree);
  }

  /** The first position within the bounds, and the one after the last. */
  locate(bounds: Bounds, reverse: boolean = false, limit: number = Infinity): [number, number] {
    return locate(this.#cursor, bounds, reverse, limit);
  }

  keyAt<T>(position: number, decode: ByteDecoder<T>): T {
    const { leaf, index } = this.#cursor.moveTo(position);
    const text = decode === decodeText ? this.#textOf(leaf, position - index) : undefined;
    if (text !== undefined) {
      const [start, end] = [leaf.suffixStart(index), leaf.payloadStart(index)];
      return (this.#prefixText + text.slice(start - leaf.entriesAt, end - leaf.entriesAt)) as T;
    }
    const { bytes, length } = leaf.keyInto(index, keyBuffer);
    return decode(bytes, 0, length);
  }

  valueAt<T>(position: number, decode: ByteDecoder<T>): T {
    const { leaf, index } = this.#cursor.moveTo(position);
    const text = decode === decodeText ? this.#textOf(leaf, position - index) : undefined;
    if (text === undefined) return valueAt(this.#binding, this.#collection, leaf, index, decode);
    const { entriesAt } = leaf;
    return text.slice(leaf.payloadStart(index) - entriesAt, leaf.entryEnd(index) - entriesAt) as T;
  }

  /**
   * A leaf's entries as one string to slice, if they are ASCII. The marker of an external value is
   * not, so such a leaf has every value in it.
   */
  #textOf(leaf: Node, firstPosition: number): string | undefined {
    if (firstPosition === this.#textPosition) return this.#entriesText;
    if (++this.#textReads < SCAN_READS) return undefined;
    const prefix = readAscii(leaf.bytes, leaf.prefixAt, leaf.slotAt(0));
    this.#textPosition = firstPosition;
    this.#prefixText = prefix ?? '';
    return (this.#entriesText =
      prefix === undefined
        ? undefined
        : readAscii(leaf.bytes, leaf.entriesAt, leaf.entryStart(leaf.count)));
  }
}

/** Makes the relaxed commits so far durable; off the event loop, unless writers take turns. */
export async function flushAsync(db: Database): Promise<void> {
  const connection = scopeOf(db) as Connection;
  if (connection.manager.isExclusive) await connection.requireWriter().syncAsync();
  else db.flush();
}

function encode(data: TextOrBytes, out: ByteWriter): ByteSpan {
  if (typeof data !== 'string') return spanOf(data);
  return tryWriteUtf8(data, out.reset()) ? out : spanOf(encoder.encode(data));
}

function requireFit(what: string, data: TextOrBytes, limitBytes: number): void {
  // A character takes three bytes at most, so most text need not be measured.
  if (data.length * 3 <= limitBytes) return;
  const { length } = encode(data, new ByteWriter());
  if (length > limitBytes) throw tooLarge(what, length, limitBytes);
}

function valueAt<T>(
  binding: BytesBinding,
  collection: StoredCollection,
  leaf: Node,
  index: number,
  decode: ByteDecoder<T>,
): T {
  if (!leaf.isExternal(index)) {
    return decode(leaf.bytes, leaf.payloadStart(index), leaf.entryEnd(index));
  }
  const bytes = binding.valueBytesAt(collection, leaf, index);
  return decode(bytes, 0, bytes.length);
}

function locate(
  cursor: TreeCursor,
  { gt, gte, lt, lte }: Bounds,
  reverse: boolean,
  limit: number,
): [number, number] {
  const bound = (key: TextOrBytes | undefined, inclusive: boolean): Bound[] =>
    key === undefined ? [] : [{ key: encode(key, new ByteWriter()), inclusive }];
  const lower = bound(gt, false).concat(bound(gte, true));
  const upper = bound(lt, false).concat(bound(lte, true));
  return positionsOf(cursor, { ...WHOLE_RANGE, lower, upper, reverse, limit });
}
