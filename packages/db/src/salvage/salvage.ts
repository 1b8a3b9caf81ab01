import { codecs, type Coder, coderFor, equalBytes, ShapeCensus, spanOf } from '@treering/core';
import {
  Catalog,
  type CollectionHeader,
  collectionNameAt,
  type CollectionSpec,
  decodeCollectionHeader,
  platform,
  type RevisionRoot,
  type StoredCollection,
  type StoreTransaction,
} from '@treering/store';
import type { TaskOptions } from '../api/collection';
import type { Database, Transaction } from '../api/database';
import type { OpenOptions } from '../api/options';
import { Binding } from '../collections/binding';
import { inflateStored } from '../collections/compression';
import { HashBinding } from '../collections/hashed/hash-binding';
import { TableBinding } from '../collections/table/table-binding';
import { closeFile } from '../saved-file';
import { type Scope, WHOLE_CATALOG } from '../scopes/scope';
import { secretOf } from '../settings';
import { APPEND_ORDER, scopeBehind, standInCodec } from '../tooling/stand-ins';
import { Task } from '../task';
import { DamagedFile } from './damaged-file';
import { layoutFor, takeFoundName } from './lost-and-found';
import { sortsByBytes } from './orphans';
import { type Found, readTree, unlessDamaged } from './readable';
import type { OlderTree } from './refill';
import type { FoundCollection, Loss, SalvagedCollection, SalvageReport } from './report';
import { rescueTree, type RescuePlan } from './rescue';
import { referenceTo } from './scan';
import { Search, type Stray } from './search';

export interface SalvageOptions extends TaskOptions, Pick<OpenOptions, 'password' | 'key'> {
  /** Whether earlier revisions fill in for what is lost. By default they do. */
  readonly useOlder?: boolean;
}

/** Makes an empty database with these options, and keeps it if `fill` succeeds. */
export type CreateCopy = (
  options: OpenOptions,
  fill: (copy: Database) => Promise<SalvageReport>,
) => Promise<SalvageReport>;

/** Copies what is readable of a file's latest revision. The copy has the same page size and secret. */
export async function salvage(
  path: string,
  createCopy: CreateCopy,
  options: SalvageOptions = {},
): Promise<SalvageReport> {
  const task = new Task('salvage', options, ['useOlder', 'password', 'key']);
  ({ options } = task);
  const opened = platform.openFile(path, { readOnly: true, create: false });
  try {
    const file = new DamagedFile(opened.device, secretOf(options));
    const { pageBytes, keepRevisions } = file.header;
    const { password, key } = options;
    return await createCopy({ pageBytes, keepRevisions, password, key }, (copy: Database) =>
      copy.writeAsync((tx: Transaction) => new Salvage(file, tx, task).run()),
    );
  } finally {
    closeFile(opened);
  }
}

interface Listed {
  readonly name: string;
  readonly header: CollectionHeader;
  readonly olderRevision: number | undefined;
  readonly isRelinked: boolean;
}

interface Target {
  readonly collection: StoredCollection;
  readonly binding: Binding<unknown, unknown>;
  readonly census: ShapeCensus;
}

/** Keys and values are copied as they are stored, which is why no codec is needed. */
class Salvage {
  readonly #file: DamagedFile;
  readonly #tx: Transaction;
  readonly #copy: Scope;
  readonly #usesOlder: boolean;
  readonly #task: Task;
  readonly #search: Search;
  #done: number = 0;
  #total: number = 0;

  constructor(file: DamagedFile, tx: Transaction, task: Task<SalvageOptions>) {
    this.#file = file;
    this.#tx = tx;
    this.#copy = scopeBehind(tx);
    this.#usesOlder = task.options.useOlder ?? true;
    this.#task = task;
    this.#search = new Search(file, this.#task);
  }

  async run(): Promise<SalvageReport> {
    await this.#search.run();
    const lostCollections: Loss[] = [];
    const listed = [...this.#listCollections(lostCollections)];
    for (const { header } of listed) this.#total += header.root?.count ?? 0;
    const collections: SalvagedCollection[] = [];
    for (const collection of listed) collections.push(await this.#copyCollection(collection));
    const hasLosses =
      lostCollections.length > 0 || collections.some(({ losses }) => losses.length > 0);
    const lostAndFound = hasLosses ? await this.#copyFound(listed) : [];
    this.#task.throwIfAborted();
    const complete =
      !this.#file.mayBeBehind &&
      !hasLosses &&
      collections.every(({ relinked }): boolean => relinked === 0);
    const { revision } = this.#file.header;
    const warnings = this.#file.warnings();
    return { revision, complete, collections, lostCollections, lostAndFound, warnings };
  }

  *#listCollections(losses: Loss[]): Generator<Listed> {
    const { nodes, header: fileHeader } = this.#file;
    const plan: RescuePlan = {
      nodes,
      root: fileHeader.catalog,
      guide: this.#search,
      sortsByBytes: true,
      older: (): OlderTree[] =>
        this.#olderRevisions().map(({ revision, catalog }) => ({ revision, root: catalog })),
      keyOf: ({ leaf, index }): string => collectionNameAt(leaf, index),
    };
    for (const { leaf, index, value, olderRevision, isRelinked } of rescueTree(plan, losses)) {
      const header = decodeCollectionHeader(value, nodes.records.addressBytes);
      yield { name: collectionNameAt(leaf, index), header, olderRevision, isRelinked };
    }
  }

  async #copyCollection(listed: Listed): Promise<SalvagedCollection> {
    const { name, header, olderRevision } = listed;
    const { spec } = header;
    const target = this.#create(name, header);
    const { collection, binding } = target;
    const plan: RescuePlan = {
      nodes: this.#file.nodes,
      root: header.root,
      guide: olderRevision === undefined ? this.#search : undefined,
      sortsByBytes: sortsByBytes(spec),
      older: (): OlderTree[] => this.#olderTrees(listed),
      keyOf({ leaf, index }, position: number): unknown {
        if (spec.kind === 'deque') return position;
        const key = binding.keyAt(leaf, index);
        return spec.kind === 'table' ? [key, binding.valueAt(collection, leaf, index)] : key;
      },
    };
    const report: SalvagedCollection = {
      name,
      kind: spec.kind,
      olderRevision,
      entries: 0,
      relinked: 0,
      losses: [],
    };
    for (const found of rescueTree(plan, report.losses)) {
      this.#store(target, found);
      if (found.isRelinked || listed.isRelinked) report.relinked++;
      if (this.#task.isPauseDue) await this.#pause();
    }
    collection.shapes = target.census.usedShapes();
    report.entries = collection.tree.size;
    // Neighbours in the order of hashes say nothing about the keys between them.
    if (binding instanceof HashBinding) {
      for (const loss of report.losses) loss.after = loss.before = undefined;
    }
    return report;
  }

  async #copyFound(listed: readonly Listed[]): Promise<FoundCollection[]> {
    const names = new Set(listed.map(({ name }: Listed): string => name));
    const found: FoundCollection[] = [];
    for (const stray of this.#search.strays()) {
      found.push(await this.#copyStray(takeFoundName(names, stray.owner?.name), stray));
    }
    const unsure = this.#usesOlder && (await this.#copyUnsure(takeFoundName(names, 'unsure')));
    return unsure && unsure.entries > 0 ? [...found, unsure] : found;
  }

  async #copyStray(name: string, stray: Stray): Promise<FoundCollection> {
    const target = this.#create(name, layoutFor(stray));
    for (const root of stray.roots) {
      if (this.#search.isCopied(root)) continue;
      for (const piece of readTree(this.#file.nodes, root, {}, this.#search)) {
        if (piece.type === 'entry') this.#store(target, piece);
        if (this.#task.isPauseDue) await this.#pause();
      }
    }
    target.collection.shapes = target.census.usedShapes();
    const from = stray.owner?.name;
    const olderHeader = from !== undefined && stray.isOwnerOlder;
    return { name, entries: target.collection.tree.size, current: true, from, olderHeader };
  }

  /** One key may come in many versions, so each entry is filed by when and where it was written. */
  async #copyUnsure(name: string): Promise<FoundCollection> {
    const { nodes } = this.#file;
    let entries = 0;
    for await (const leaf of this.#search.unsureLeaves()) {
      const root = referenceTo(leaf);
      for (const piece of readTree(nodes, root)) {
        if (piece.type === 'gap') continue;
        const place = [leaf.sequence, nodes.records.pageOf(root.address), piece.index];
        this.#tx.tree(name).set(place, { key: piece.key, value: piece.value });
        entries++;
      }
    }
    return { name, entries, current: false, from: undefined, olderHeader: false };
  }

  #create(name: string, { spec, shapes }: Pick<CollectionHeader, 'spec' | 'shapes'>): Target {
    const collection = this.#copy.write(
      WHOLE_CATALOG,
      (_: Catalog, transaction: StoreTransaction) => transaction.create(name, spec),
    );
    collection.shapes = shapes;
    collection.tree.order = sortsByBytes(spec) ? undefined : APPEND_ORDER;
    return {
      collection,
      binding: bindingFor(this.#copy, name, spec),
      census: new ShapeCensus(shapes),
    };
  }

  #store({ collection, binding, census }: Target, { key, value }: Found): void {
    this.#copy.write(WHOLE_CATALOG, (_: Catalog, transaction: StoreTransaction): boolean =>
      binding.store(collection, transaction, spanOf(key), spanOf(value)),
    );
    census.count(() => (collection.spec.compress ? inflateStored(value) : value));
    this.#done++;
  }

  #pause(): Promise<void> {
    this.#task.report('salvaging', this.#done, Math.max(this.#total, this.#done));
    return this.#task.pause();
  }

  #olderRevisions(): readonly RevisionRoot[] {
    return this.#usesOlder ? this.#file.older() : [];
  }

  /** Earlier states of a collection whose stored bytes mean the same under its header. */
  #olderTrees({ name, header, olderRevision = Infinity }: Listed): OlderTree[] {
    // Items that were taken since could overfill it.
    if (header.spec.kind === 'deque' && header.spec.capacity > 0) return [];
    const trees: OlderTree[] = [];
    for (const { revision, catalog } of this.#olderRevisions()) {
      if (revision >= olderRevision) continue;
      const earlier = unlessDamaged(
        () => new Catalog(this.#file.nodes, catalog).find(name)?.header,
      );
      if (earlier && isReadableAs(earlier, header)) trees.push({ revision, root: earlier.root });
    }
    return trees;
  }
}

function bindingFor(scope: Scope, name: string, spec: CollectionSpec): Binding<unknown, unknown> {
  const coder = (id: string): Coder<unknown> => coderFor(standInCodec(id || codecs.key.id));
  const declaration = {
    name,
    spec,
    keyCoder: coder(spec.keyCodec),
    valueCoder: coder(spec.valueCodec),
  };
  if (spec.kind === 'table') return new TableBinding(scope, declaration);
  const isHashed = spec.kind === 'hashMap' || spec.kind === 'hashSet';
  return isHashed ? new HashBinding(scope, declaration) : new Binding(scope, declaration);
}

/** Shapes only grow, so a list that is not the start of the later one is another collection's. */
function isReadableAs(earlier: CollectionHeader, later: CollectionHeader): boolean {
  const fields = Object.keys(later.spec) as (keyof CollectionSpec)[];
  return (
    fields.every((field): boolean => earlier.spec[field] === later.spec[field]) &&
    equalBytes(earlier.shapes, later.shapes.subarray(0, earlier.shapes.length))
  );
}
