import { ByteTree, type Database, type TextOrBytes } from '@treering/db';
import { EditBatch } from './chained-batch';
import { Committer } from './committer';
import { Edits } from './edits';
import { levelError, translate } from './errors';
import {
  boundsOf,
  decoderFor,
  limitOf,
  type RangeRequest,
  type ReadRequest,
  type WriteRequest,
} from './formats';
import { EntryIterator, KeyIterator, ValueIterator } from './iterators';
import { LevelBase } from './level-base';
import { closeLocation, destroyLocation, openLocation, requireLocation } from './location';
import type { DatabaseOptions, OpenOptions, StartEndOptions } from './options';
import { paced } from './pace';
import { deleteKeysOf, estimateBytes } from './ranges';
import { PinnedSnapshot } from './snapshot';
import type { Transcoder } from 'abstract-level';

const COLLECTION = 'level';

const MANIFEST = {
  encodings: { buffer: true, utf8: true, view: true },
  has: true,
  getSync: true,
  createIfMissing: true,
  errorIfExists: true,
  explicitSnapshots: true,
  additionalMethods: { approximateSize: true, compactRange: true },
  signals: { iterators: true },
};

interface Opened {
  readonly db: Database;
  readonly tree: ByteTree;
  readonly committer: Committer;
}

type Operation =
  { type: 'put'; key: TextOrBytes; value: TextOrBytes } | { type: 'del'; key: TextOrBytes };

/** An abstract-level database in a Treering file. It takes the place of `ClassicLevel`. */
export class TreeringLevel<KDefault = string, VDefault = string> extends LevelBase<
  KDefault,
  VDefault
> {
  readonly #location: string;
  #opened: Opened | undefined = undefined;

  /** `location` is a folder. It is created, with its parents, if it is missing. */
  constructor(location: string, options?: DatabaseOptions<KDefault, VDefault>) {
    requireLocation(location);
    super(MANIFEST, options);
    this.#location = location;
  }

  /** Deletes a database that is not open. Other files in its folder stay. */
  static async destroy(location: string): Promise<void> {
    requireLocation(location);
    translating((): void => destroyLocation(location));
  }

  /** Opening recovers from a crash by itself. This does that, and rejects if it finds damage. */
  static async repair(location: string): Promise<void> {
    requireLocation(location);
    const { ok } = translating(() => {
      const db = openLocation(location, { createIfMissing: false });
      try {
        return db.check();
      } finally {
        closeLocation(location, db);
      }
    });
    if (ok) return;
    const advice = 'The command `treering check` lists the problems. Restore a backup';
    throw levelError('LEVEL_CORRUPTION', `${location} is damaged. ${advice}`);
  }

  get location(): string {
    return this.#location;
  }

  /** An estimate of the bytes of the keys and values from `start` up to, but without, `end`. */
  async approximateSize<K = KDefault>(
    start: K,
    end: K,
    options?: StartEndOptions<K>,
  ): Promise<number> {
    const { tree } = await this.#whenOpen(arguments.length);
    const encoding = this.keyEncoding(
      options?.keyEncoding as Transcoder.MixedEncoding<K, TextOrBytes, K>,
    );
    const bounds = { gte: encoding.encode(start), lt: encoding.encode(end) };
    return translating((): number => estimateBytes(tree, bounds));
  }

  /** Shrinks the whole file, whatever the range. Reads go on meanwhile, and writes wait. */
  compactRange<K = KDefault>(start: K, end: K, options?: StartEndOptions<K>): Promise<void>;
  async compactRange(): Promise<void> {
    const { db, committer } = await this.#whenOpen(arguments.length);
    await committer.alone(() => db.compact());
  }

  /** `'treering.stats'` gives the database's statistics as JSON. Any other property is empty. */
  getProperty(property: string): string {
    if (typeof property !== 'string') {
      throw new TypeError("The first argument 'property' must be a string");
    }
    const { db } = this.#requireOpen();
    return property === 'treering.stats' ? translating(() => JSON.stringify(db.stats())) : '';
  }

  /** @internal */
  async _open(options: OpenOptions): Promise<void> {
    const db = translating((): Database => openLocation(this.#location, options));
    try {
      const tree = ByteTree.open(db, COLLECTION);
      this.#opened = { db, tree, committer: new Committer(db, tree, !!options.multithreading) };
    } catch (error) {
      closeLocation(this.#location, db);
      throw translate(error);
    }
  }

  /** @internal */
  async _close(): Promise<void> {
    // After a close that failed, abstract-level takes the database for open and may try again.
    if (this.#opened === undefined) return;
    const { db, committer } = this.#opened;
    await committer.finish();
    this.#opened = undefined;
    translating((): void => closeLocation(this.#location, db));
  }

  /** @internal */
  _getSync(key: TextOrBytes, request: ReadRequest): TextOrBytes | undefined {
    try {
      return this.#treeFor(request).get(key, decoderFor(request.valueEncoding));
    } catch (error) {
      throw translate(error);
    }
  }

  /** @internal */
  _get(key: TextOrBytes, request: ReadRequest): unknown {
    return paced(this._getSync(key, request));
  }

  /** @internal */
  _getMany(keys: TextOrBytes[], request: ReadRequest): unknown {
    const decode = decoderFor(request.valueEncoding);
    return this.#readMany(keys, request, (tree: ByteTree, key: TextOrBytes) =>
      tree.get(key, decode),
    );
  }

  /** @internal */
  async _has(key: TextOrBytes, request: ReadRequest): Promise<boolean> {
    return paced(translating((): boolean => this.#treeFor(request).has(key)));
  }

  /** @internal */
  async _hasMany(keys: TextOrBytes[], request: ReadRequest): Promise<boolean[]> {
    return this.#readMany(keys, request, (tree: ByteTree, key: TextOrBytes) => tree.has(key));
  }

  /** @internal */
  _put(key: TextOrBytes, value: TextOrBytes, { sync }: WriteRequest): Promise<void> {
    return this.#requireOpen().committer.commit(new Edits().put(key, value), sync);
  }

  /** @internal */
  _del(key: TextOrBytes, { sync }: WriteRequest): Promise<void> {
    return this.#requireOpen().committer.commit(new Edits().del(key), sync);
  }

  /** @internal */
  _batch(operations: Operation[], { sync }: WriteRequest): Promise<void> {
    const edits = new Edits();
    for (const operation of operations) {
      if (operation.type === 'put') edits.put(operation.key, operation.value);
      else edits.del(operation.key);
    }
    return this.#requireOpen().committer.commit(edits, sync);
  }

  /** @internal */
  _chainedBatch(): EditBatch {
    return new EditBatch(this, this.#requireOpen().committer);
  }

  /** @internal */
  _clear(request: RangeRequest & WriteRequest): Promise<void> {
    const [bounds, limit, { reverse }] = [boundsOf(request), limitOf(request), request];
    const source = request.snapshot && this.#treeFor(request);
    const applyTo = (tree: ByteTree): void =>
      source
        ? deleteKeysOf(source, tree, bounds, reverse, limit)
        : tree.deleteRange(bounds, reverse, limit);
    return this.#requireOpen().committer.commit({ applyTo }, request.sync);
  }

  /** @internal */
  _iterator(request: RangeRequest): object {
    return new EntryIterator(this, this.#requireOpen().tree, request);
  }

  /** @internal */
  _keys(request: RangeRequest): object {
    return new KeyIterator(this, this.#requireOpen().tree, request);
  }

  /** @internal */
  _values(request: RangeRequest): object {
    return new ValueIterator(this, this.#requireOpen().tree, request);
  }

  /** @internal */
  _snapshot(options: object): PinnedSnapshot {
    return new PinnedSnapshot(this.#requireOpen().tree, options);
  }

  #treeFor({ snapshot }: ReadRequest): ByteTree {
    const { tree } = this.#requireOpen();
    return snapshot ? PinnedSnapshot.treeOf(snapshot, tree) : tree;
  }

  /** All from one revision, though another thread may commit meanwhile. */
  #readMany<T>(
    keys: TextOrBytes[],
    request: ReadRequest,
    read: (tree: ByteTree, key: TextOrBytes) => T,
  ): T[] | Promise<T[]> {
    return translating(() => {
      const source = this.#treeFor(request);
      const tree = request.snapshot ? source : source.pin();
      try {
        const results = keys.map((key: TextOrBytes): T => read(tree, key));
        return paced(results, keys.length);
      } finally {
        if (tree !== source) tree.unpin();
      }
    });
  }

  async #whenOpen(argumentCount: number): Promise<Opened> {
    if (argumentCount < 2) throw new TypeError("The arguments 'start' and 'end' are required");
    if (this.status === 'opening') await this.deferAsync(async (): Promise<void> => {});
    if (this.status !== 'open') throw notOpen();
    return this.#requireOpen();
  }

  #requireOpen(): Opened {
    if (this.#opened === undefined) throw notOpen();
    return this.#opened;
  }
}

function notOpen(): Error {
  return levelError('LEVEL_DATABASE_NOT_OPEN', 'Database is not open');
}

function translating<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw translate(error);
  }
}
