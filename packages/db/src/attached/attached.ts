// A collection together with its indexes and deadlines, as one catalog has them at one time.
import {
  type ByteSpan,
  ByteWriter,
  copyOf,
  corrupt,
  equalBytes,
  HASH_BYTES,
  NO_BYTES,
  type Node,
  renderValue,
  spanOf,
  TreeringError,
} from '@treering/core';
import {
  attachedName,
  closeKey,
  inflateStored,
  isStandIn,
  KINDS,
  labelOf,
  openKey,
} from '@treering/kinds';
import type { Catalog, CollectionSpec, Store, StoredCollection } from '@treering/store';
import { Deadlines } from './deadlines';
import {
  type Declarations,
  declarationsIn,
  declaredBytes,
  type IndexDeclaration,
  type KeyFunction,
  NOTHING_DECLARED,
} from './declarations';
import { IndexLayout } from './index-layout';
import { type Clock, type Owner, Supplies } from './supplies';
import { Unexpired } from './unexpired';

/** What one binding remembers of its collection's declarations from call to call. */
export class Attachments {
  readonly store: Store;
  readonly owner: Owner;
  readonly supplies: Supplies;
  readonly #names: Readonly<Record<'declarations' | 'deadlines' | 'schedule', string>>;
  #declarations: Declarations = NOTHING_DECLARED;
  #layouts: readonly IndexLayout[] = [];
  #seenBytes: Uint8Array = NO_BYTES;
  #seenSpec: CollectionSpec | undefined = undefined;

  constructor(store: Store, owner: Owner) {
    this.store = store;
    this.owner = owner;
    this.supplies = Supplies.of(store);
    this.#names = {
      declarations: attachedName(owner.name, 'declarations'),
      deadlines: attachedName(owner.name, 'deadlines'),
      schedule: attachedName(owner.name, 'schedule'),
    };
  }

  /** `stored` itself, if it has declared nothing. */
  around(stored: StoredCollection, catalog: Catalog, clock: Clock): StoredCollection {
    const declared = catalog.find(this.#names.declarations);
    if (declared === undefined) return stored;
    // Declarations are never edited, but dropped and created, so one spec means one content.
    if (declared.spec !== this.#seenSpec) this.#refresh(catalog, declared);
    const { ttlMs } = this.#declarations;
    const timeMs = ttlMs === undefined ? 0 : clock.timeMs;
    const deadlines = ttlMs === undefined ? undefined : this.#deadlinesIn(catalog, timeMs);
    const indexes: BuiltIndex[] = [];
    for (const layout of this.#layouts) {
      const index = catalog.find(layout.name);
      if (index !== undefined) indexes.push({ layout, stored: index });
    }
    return new AttachedCollection(this, stored, {
      declarations: this.#declarations,
      indexes,
      deadlines,
      timeMs,
    });
  }

  /** What gives a value's key in an index, if this handle can both decode and compute. */
  keyFunction({ name, declaration, readFields }: IndexLayout): KeyFunction | undefined {
    if (isStandIn(this.owner.valueCoder.codec)) return undefined;
    return readFields ?? this.supplies.functions.get(name)?.get(declaration.version);
  }

  #refresh(catalog: Catalog, declared: StoredCollection): void {
    const { owner, supplies } = this;
    if (!equalBytes(declaredBytes(declared), this.#seenBytes) || this.#seenSpec === undefined) {
      // Any read may fail, so none comes after the first change.
      const bytes = copyOf(declaredBytes(declared));
      this.#declarations = declarationsIn(catalog, owner.name);
      this.#layouts = this.#declarations.indexes.map(
        (index: IndexDeclaration): IndexLayout => new IndexLayout(owner.name, index),
      );
      this.#seenBytes = bytes;
    }
    this.#seenSpec = declared.spec;
    if (!isStandIn(owner.valueCoder.codec)) supplies.owners.set(owner.name, owner);
    if (this.#declarations.ttlMs !== undefined) supplies.onExpiring?.(owner.name);
  }

  #deadlinesIn(catalog: Catalog, timeMs: number): Deadlines {
    const byKey = catalog.find(this.#names.deadlines);
    const schedule = catalog.find(this.#names.schedule);
    if (byKey && schedule) return new Deadlines(byKey, schedule, timeMs);
    throw corrupt(`${labelOf(this.#names.deadlines)} are missing. Run db.check()`);
  }
}

/** An index that is declared but not built, as after an import, is neither read nor kept up. */
export interface BuiltIndex {
  readonly layout: IndexLayout;
  readonly stored: StoredCollection;
}

interface Parts {
  readonly declarations: Declarations;
  readonly indexes: readonly BuiltIndex[];
  readonly deadlines: Deadlines | undefined;
  readonly timeMs: number;
}

export class AttachedCollection extends Unexpired {
  readonly attachments: Attachments;
  readonly declarations: Declarations;
  readonly indexes: readonly BuiltIndex[];
  /** Of no meaning without deadlines. */
  readonly timeMs: number;

  constructor(attachments: Attachments, stored: StoredCollection, parts: Parts) {
    super(stored, parts.deadlines);
    this.attachments = attachments;
    this.declarations = parts.declarations;
    this.indexes = parts.indexes;
    this.timeMs = parts.timeMs;
  }

  override get size(): number {
    return this.stored.size - (this.deadlines?.expiredCount ?? 0);
  }

  /** That of an entry which is set now, unless the call gives another. */
  get defaultDeadlineMs(): number {
    return this.timeMs + (this.declarations.ttlMs ?? Infinity);
  }

  find(key: ByteSpan): Node | undefined {
    return this.deadlines?.hasPassed(this.spelt(key)) ? undefined : this.stored.find(key);
  }

  recordAt(leaf: Node, index: number): ByteSpan {
    return leaf.keyInto(index, new ByteWriter());
  }

  /** Under a custom order, equal keys may differ in their bytes. What is attached has the tree's. */
  spelt(key: ByteSpan): ByteSpan {
    const leaf = this.spec.customKeyOrder ? this.stored.find(key) : undefined;
    return leaf ? this.recordAt(leaf, this.foundIndex) : key;
  }

  primaryOf({ bytes, length }: ByteSpan): Uint8Array {
    return copyOf(bytes, KINDS[this.spec.kind].isHashed ? HASH_BYTES : 0, length);
  }

  recordOf(primary: Uint8Array): ByteSpan {
    const kind = KINDS[this.spec.kind];
    if (!kind.isHashed) return spanOf(primary);
    return closeKey(kind, openKey(kind, new ByteWriter()).append(primary), this.spec);
  }

  /** Expired or not. It may be the cache's own memory. */
  storedValueOf(record: ByteSpan): ByteSpan | undefined {
    const leaf = this.stored.find(record);
    return leaf && spanOf(this.valueAt(leaf, this.foundIndex));
  }

  /** Every record, expired or not. A value lasts until the next lookup. */
  *records(): Generator<[primary: Uint8Array, value: ByteSpan], void> {
    const [cursor, key] = [this.stored.entries.cursor(), new ByteWriter()];
    for (let position = 0; position < this.stored.size; position++) {
      const { leaf, index } = cursor.moveTo(position);
      yield [this.primaryOf(leaf.keyInto(index, key)), spanOf(this.valueAt(leaf, index))];
    }
  }

  entriesIn(
    layout: IndexLayout,
    primary: Uint8Array,
    value: ByteSpan | undefined,
  ): readonly Uint8Array[] {
    return this.entriesInEach([{ layout }], primary, value)[0];
  }

  /**
   * The stored keys of one record's entries, for each of these indexes. They come from the value as
   * it is stored, since that is all that a later delete will have.
   */
  entriesInEach(
    indexes: readonly Pick<BuiltIndex, 'layout'>[],
    primary: Uint8Array,
    value: ByteSpan | undefined,
  ): (readonly Uint8Array[])[] {
    const { userCode } = this.attachments.store;
    // One run for them all, so that the cache keeps `value` where it is.
    return userCode.run(() => {
      let decoded: unknown;
      return indexes.map(({ layout }): readonly Uint8Array[] => {
        const given = value && (decoded ??= this.#decode(value));
        // A user's function may change what it is given, as `sort()` does. No other index sees that.
        if (layout.readFields === undefined) decoded = undefined;
        if (given === undefined) return [];
        return layout.entriesFor(this.#requireKeyFunction(layout)(given), primary);
      });
    });
  }

  requireWritable(): void {
    for (const { layout } of this.indexes) this.#requireKeyFunction(layout);
  }

  protected keysFor(record: ByteSpan): readonly ByteSpan[] {
    return [record];
  }

  #decode(value: ByteSpan): unknown {
    const { owner, store } = this.attachments;
    const { bytes, length } = this.spec.compress
      ? spanOf(inflateStored(value.bytes.subarray(0, value.length)))
      : value;
    return store.userCode.decode(owner.valueCoder, bytes, 0, length, this.stored);
  }

  #requireKeyFunction(layout: IndexLayout): KeyFunction {
    const keyOf = this.attachments.keyFunction(layout);
    if (keyOf !== undefined) return keyOf;
    const lack = layout.readFields
      ? `the value codec ${renderValue(this.spec.valueCodec)}`
      : `its key function, of version ${layout.declaration.version}`;
    throw new TreeringError(
      'MISMATCH',
      `${labelOf(layout.name)} cannot be kept up without ${lack}, so this handle can only ` +
        'read the collection. Open it with that, or drop the index',
    );
  }
}

/** An index, without the entries of records that have expired. */
export class IndexView extends Unexpired {
  readonly owner: AttachedCollection;
  readonly layout: IndexLayout;

  constructor(owner: AttachedCollection, { layout, stored }: BuiltIndex) {
    super(stored, owner.deadlines);
    this.owner = owner;
    this.layout = layout;
  }

  find(key: ByteSpan): Node | undefined {
    const mayHide = this.deadlines?.expiredCount;
    const leaf = this.stored.find(key);
    if (!leaf || !mayHide) return leaf;
    const isExpired = this.deadlines.hasPassed(this.recordAt(leaf, this.foundIndex));
    return isExpired ? undefined : this.stored.find(key);
  }

  recordAt(leaf: Node, index: number): ByteSpan {
    return this.owner.recordOf(this.layout.primaryAt(this.stored, leaf, index));
  }

  /** The owner's leaf that holds an entry's record, at its `foundIndex`. */
  follow(leaf: Node, index: number): Node {
    const found = this.owner.stored.find(this.recordAt(leaf, index));
    if (found !== undefined) return found;
    throw corrupt(`${labelOf(this.layout.name)} has an entry for a missing key. Run db.check()`);
  }

  protected keysFor(record: ByteSpan): readonly ByteSpan[] | undefined {
    const { owner, layout } = this;
    if (owner.attachments.keyFunction(layout) === undefined) return undefined;
    return owner
      .entriesIn(layout, owner.primaryOf(record), owner.storedValueOf(record))
      .map(spanOf);
  }
}
