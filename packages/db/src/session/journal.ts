import { ByteReader, type ByteSpan, ByteWriter, spanOf } from '@treering/core';
import type {
  Block,
  Catalog,
  CollectionSpec,
  ScratchFile,
  Store,
  StoredCollection,
  StoreTransaction,
} from '@treering/store';
import type { BulkWriter } from '../mutations/index-filler';

/** What is noted beyond this goes to a scratch file. */
const MEMORY_BYTES = 4 * 1024 * 1024;

// A note is one of these, a collection's number, a key and a value; or `CALL` alone.
const SET = 0;
const DELETE = 1;
const LOAD = 2;
const CALL = 3;

/** Where the changes are made again. It has a twin for each collection that the journal has met. */
interface Replay {
  readonly transaction: StoreTransaction;
  readonly twins: StoredCollection[];
  loader?: BulkWriter;
}

/**
 * Passes changes on to a transaction and notes those that succeed, so that they can be undone and
 * made again in another. The changes before them can then be committed alone.
 */
export class Journal implements StoreTransaction, Catalog {
  readonly catalog: Catalog = this;
  readonly #store: Store;
  readonly #transaction: StoreTransaction;
  readonly #notes: ByteWriter = new ByteWriter();
  #scratch: ScratchFile | undefined = undefined;
  #blocks: Block[] = [];
  /** The rarer changes, one for each `CALL`. */
  #calls: ((replay: Replay) => void)[] = [];
  #met: StoredCollection[] = [];
  /** A rollback may close the twins of those before this, so they are looked up again. */
  #firstOpen: number = 0;

  constructor(store: Store, transaction: StoreTransaction) {
    this.#store = store;
    this.#transaction = transaction;
  }

  /** `next` undoes the changes, and gives a transaction that holds just what they were made on. */
  replayIn(next: () => StoreTransaction): StoreTransaction {
    const shapes = this.#met.map((collection: StoredCollection): Uint8Array => collection.shapes);
    const replay: Replay = { transaction: next(), twins: [] };
    const { transaction, twins } = replay;
    let callCount = 0;
    for (const notes of this.#pieces()) {
      for (const input = new ByteReader(notes, 'a journal'); input.remaining > 0;) {
        const kind = input.uint8();
        if (kind === CALL) {
          this.#calls[callCount++](replay);
          continue;
        }
        const [twin, key] = [twins[input.varint()], spanOf(input.sized())];
        if (kind === DELETE) transaction.delete(twin, key);
        else if (kind === SET) transaction.set(twin, key, spanOf(input.sized()));
        else replay.loader?.set(key, spanOf(input.sized()));
      }
    }
    twins.forEach((twin: StoredCollection, at: number): void => void (twin.shapes = shapes[at]));
    return transaction;
  }

  /** Forgets what it has noted, and may then be used again. */
  clear(): void {
    this.#notes.reset();
    this.#blocks = [];
    this.#calls = [];
    this.#met = [];
    this.#firstOpen = 0;
    this.#scratch?.close();
    this.#scratch = undefined;
  }

  get isBroken(): boolean {
    return this.#transaction.isBroken;
  }

  get isOver(): boolean {
    return this.#transaction.isOver;
  }

  get size(): number {
    return this.#transaction.catalog.size;
  }

  get hasAttached(): boolean {
    return this.#transaction.catalog.hasAttached;
  }

  find(name: string): StoredCollection | undefined {
    const collection = this.#transaction.catalog.find(name);
    if (collection !== undefined && !this.#met.includes(collection, this.#firstOpen)) {
      this.#meet(collection, ({ catalog }) => catalog.find(name) as StoredCollection);
    }
    return collection;
  }

  *collections(): Generator<[string, StoredCollection], void> {
    for (const [name] of this.#transaction.catalog.collections()) {
      yield [name, this.find(name) as StoredCollection];
    }
  }

  set(collection: StoredCollection, key: ByteSpan, value: ByteSpan): boolean {
    this.#makeRoom();
    const isNew = this.#transaction.set(collection, key, value);
    this.#note(SET, collection, key, value);
    return isNew;
  }

  delete(collection: StoredCollection, key: ByteSpan): boolean {
    this.#makeRoom();
    const wasThere = this.#transaction.delete(collection, key);
    if (wasThere) this.#note(DELETE, collection, key);
    return wasThere;
  }

  deleteRange(collection: StoredCollection, from: number, to: number): void {
    this.#doTo(collection, (transaction, subject) => transaction.deleteRange(subject, from, to));
  }

  asOneEdit(edits: () => void): void {
    this.#transaction.asOneEdit(edits);
  }

  beginLoad(collection: StoredCollection, fill?: number): BulkWriter {
    const loader = this.#transaction.beginLoad(collection, fill);
    const number = this.#met.lastIndexOf(collection);
    this.#noteCall(
      (replay) => (replay.loader = replay.transaction.beginLoad(replay.twins[number], fill)),
    );
    return {
      set: (key: ByteSpan, value: ByteSpan): void => {
        this.#makeRoom();
        loader.set(key, value);
        this.#note(LOAD, collection, key, value);
      },
      finish: (): void => {
        loader.finish();
        this.#noteCall((replay) => replay.loader?.finish());
      },
    };
  }

  create(name: string, spec: CollectionSpec): StoredCollection {
    const collection = this.#transaction.create(name, spec);
    this.#meet(collection, (transaction) => transaction.create(name, spec));
    return collection;
  }

  drop(name: string, collection: StoredCollection): void {
    this.#doTo(collection, (transaction, subject) => transaction.drop(name, subject));
  }

  rename(from: string, to: string, collection: StoredCollection): void {
    this.#doTo(collection, (transaction, subject) => transaction.rename(from, to, subject));
  }

  beginSavepoint(): void {
    this.#transaction.beginSavepoint();
    this.#noteCall(({ transaction }) => transaction.beginSavepoint());
  }

  releaseSavepoint(): void {
    this.#transaction.releaseSavepoint();
    this.#noteCall(({ transaction }) => transaction.releaseSavepoint());
  }

  rollbackSavepoint(): void {
    this.#transaction.rollbackSavepoint();
    this.#noteCall(({ transaction }) => transaction.rollbackSavepoint());
    this.#firstOpen = this.#met.length;
  }

  // A callback is moved before it streams a value, and has no way to tag or restore.
  readonly beginValue: () => never = cannotBeNoted;
  readonly setStreamed: () => never = cannotBeNoted;
  readonly tag: () => never = cannotBeNoted;
  readonly untag: () => never = cannotBeNoted;
  readonly restore: () => never = cannotBeNoted;

  #meet(collection: StoredCollection, twinIn: (next: StoreTransaction) => StoredCollection): void {
    this.#met.push(collection);
    this.#noteCall(({ transaction, twins }: Replay): void => {
      const twin = twinIn(transaction);
      twin.sortBy(collection.order);
      twins.push(twin);
    });
  }

  #doTo(
    collection: StoredCollection,
    change: (transaction: StoreTransaction, subject: StoredCollection) => void,
  ): void {
    change(this.#transaction, collection);
    const number = this.#met.lastIndexOf(collection);
    this.#noteCall(({ transaction, twins }) => change(transaction, twins[number]));
  }

  #noteCall(call: (replay: Replay) => void): void {
    this.#calls.push(call);
    this.#notes.uint8(CALL);
  }

  #note(kind: number, collection: StoredCollection, key: ByteSpan, value?: ByteSpan): void {
    const notes = this.#notes.uint8(kind).varint(this.#met.lastIndexOf(collection));
    notes.varint(key.length).append(key.bytes, 0, key.length);
    if (value !== undefined) notes.varint(value.length).append(value.bytes, 0, value.length);
  }

  /** It comes before an edit, so that a failure leaves none made but not noted. */
  #makeRoom(): void {
    if (this.#notes.length < MEMORY_BYTES) return;
    this.#scratch ??= this.#store.scratchFile();
    this.#blocks.push(this.#scratch.append(this.#notes.view()));
    this.#notes.reset();
  }

  *#pieces(): Generator<Uint8Array, void> {
    const buffer = new ByteWriter();
    for (const block of this.#blocks) yield (this.#scratch as ScratchFile).read(block, buffer);
    yield this.#notes.view();
  }
}

function cannotBeNoted(): never {
  throw new Error('this change cannot be moved to another transaction');
}
