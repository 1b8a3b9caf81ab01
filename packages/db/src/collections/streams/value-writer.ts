import { type Address, ByteWriter, MAX_VALUE_BYTES, renderValue, tooLarge } from '@treering/core';
import { chunkBytes, type StoredCollection, type StoreTransaction } from '@treering/store';
import { type Scope, WHOLE_CATALOG } from '../../scopes/scope';
import type { Binding } from '../binding';
import {
  appendBlock,
  BLOCK_BYTES,
  deflateIfSmaller,
  STORED_IN_BLOCKS,
  STORED_PLAIN,
} from '../compression';

/** Writes a value chunk by chunk in a transaction. Nothing links to the chunks until `finish`. */
export class ValueWriter<K, V> {
  /** Of the value as the caller has it. */
  sizeBytes: number = 0;
  readonly #scope: Scope;
  readonly #binding: Binding<K, V>;
  readonly #chunks: Address[] = [];
  readonly #chunk: Batcher;
  /** Absent unless the collection is compressed. */
  readonly #block: Batcher | undefined;
  #storedBytes: number = 0;

  constructor(scope: Scope, binding: Binding<K, V>) {
    this.#scope = scope;
    this.#binding = binding;
    this.#chunk = new Batcher(chunkBytes(scope.manager.nodes.records), this.#writeChunk.bind(this));
    if (binding.spec.compress) this.#block = new Batcher(BLOCK_BYTES, this.#storeBlock.bind(this));
  }

  append(piece: Uint8Array): void {
    const sizeBytes = this.sizeBytes + piece.length;
    if (sizeBytes > MAX_VALUE_BYTES) {
      const what = `the stream for a value of ${renderValue(this.#binding.name)}, so far,`;
      throw tooLarge(what, sizeBytes, MAX_VALUE_BYTES);
    }
    if (this.#block === undefined) this.#store(piece);
    else this.#block.append(piece);
    this.sizeBytes = sizeBytes;
  }

  /** Makes what has been appended the value of `key`. */
  finish(collection: StoredCollection, transaction: StoreTransaction, key: K): void {
    if (this.#block !== undefined) this.#storeLastBlock(this.#block.rest);
    const binding = this.#binding;
    const rest = this.#chunk.rest;
    const encodedKey = binding.encodeKey(collection, key);
    if (this.#chunks.length === 0) {
      return void binding.store(collection, transaction, encodedKey, rest);
    }
    // A comparator that throws does so here, where it does the transaction no harm.
    binding.find(collection, encodedKey);
    transaction.asOneEdit((): void => {
      const { draft } = transaction;
      const chunks = [...this.#chunks, draft.writeChunk(rest.view())];
      const payload = draft.payloadForChunks(chunks, this.#storedBytes);
      binding.storePayload(collection, transaction, encodedKey, payload);
    });
  }

  /** Gives the chunks back, since the caller may go on to commit the transaction. */
  discard(): void {
    try {
      this.#scope.write(WHOLE_CATALOG, (_: unknown, transaction: StoreTransaction): void =>
        transaction.asOneEdit((): void => {
          for (const chunk of this.#chunks) transaction.draft.retireRecord(chunk);
        }),
      );
    } catch {
      // The transaction has ended or is broken, and its rollback frees them.
    }
  }

  #storeLastBlock(block: ByteWriter): void {
    if (this.#storedBytes > 0) return this.#storeBlock(block.view());
    // The only block is stored as `set` would store it.
    const whole = new ByteWriter().uint8(STORED_PLAIN).append(block.view());
    deflateIfSmaller(whole);
    this.#store(whole.view());
  }

  #storeBlock(block: Uint8Array): void {
    const out = new ByteWriter();
    if (this.#storedBytes === 0) out.uint8(STORED_IN_BLOCKS);
    this.#store(appendBlock(block, out).view());
  }

  #store(bytes: Uint8Array): void {
    this.#chunk.append(bytes);
    this.#storedBytes += bytes.length;
  }

  #writeChunk(chunk: Uint8Array): void {
    this.#scope.write(this.#binding, (_: StoredCollection, transaction: StoreTransaction): void =>
      transaction.asOneEdit((): void => {
        this.#chunks.push(transaction.draft.writeChunk(chunk));
      }),
    );
  }
}

/** Regroups pieces into batches of one size. A full batch goes out only when more bytes follow it. */
class Batcher {
  readonly rest: ByteWriter = new ByteWriter();
  readonly #batchBytes: number;
  readonly #onBatch: (batch: Uint8Array) => void;

  constructor(batchBytes: number, onBatch: (batch: Uint8Array) => void) {
    this.#batchBytes = batchBytes;
    this.#onBatch = onBatch;
  }

  append(piece: Uint8Array): void {
    const { rest } = this;
    for (let at = 0; at < piece.length;) {
      if (rest.length === this.#batchBytes) {
        this.#onBatch(rest.view());
        rest.length = 0;
      }
      const end = Math.min(at + this.#batchBytes - rest.length, piece.length);
      rest.append(piece, at, end);
      at = end;
    }
  }
}
