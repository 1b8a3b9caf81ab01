import { type Coder, coderFor, codecs, equalBytes, spanOf } from '@treering/core';
import {
  Catalog,
  type CollectionHeader,
  collectionNameAt,
  type CollectionSpec,
  decodeCollectionHeader,
  platform,
  type RevisionRoot,
  type StoreTransaction,
} from '@treering/store';
import type { TaskOptions } from '../api/collection';
import type { Database, Transaction } from '../api/database';
import type { OpenOptions } from '../api/options';
import { Binding } from '../collections/binding';
import { HashBinding } from '../collections/hashed/hash-binding';
import { TableBinding } from '../collections/table/table-binding';
import { closeFile } from '../saved-file';
import { type Scope, WHOLE_CATALOG } from '../scopes/scope';
import { secretOf } from '../settings';
import { APPEND_ORDER, scopeBehind, standInCodec } from '../tooling/stand-ins';
import { Task } from '../upkeep/task';
import { DamagedFile } from './damaged-file';
import { unlessDamaged } from './readable';
import type { OlderTree } from './refill';
import type { Loss, SalvagedCollection, SalvageReport } from './report';
import { rescueTree, type RescuePlan } from './rescue';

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
  const opened = platform.openFile(path, { readOnly: true, create: false });
  try {
    const file = new DamagedFile(opened.device, secretOf(options));
    const { pageBytes, keepRevisions } = file.header;
    const { password, key } = options;
    return await createCopy({ pageBytes, keepRevisions, password, key }, (copy: Database) =>
      copy.writeAsync((tx: Transaction) => new Salvage(file, scopeBehind(tx), options).run()),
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

/** Keys and values are copied as they are stored, which is why no codec is needed. */
class Salvage {
  readonly #file: DamagedFile;
  readonly #copy: Scope;
  readonly #usesOlder: boolean;
  readonly #task: Task;
  #done: number = 0;
  #total: number = 0;

  constructor(file: DamagedFile, copy: Scope, options: SalvageOptions) {
    this.#file = file;
    this.#copy = copy;
    this.#usesOlder = options.useOlder ?? true;
    this.#task = new Task('salvage', options, ['useOlder', 'password', 'key']);
  }

  async run(): Promise<SalvageReport> {
    const lostCollections: Loss[] = [];
    const listed = [...this.#listCollections(lostCollections)];
    for (const { header } of listed) this.#total += header.root?.count ?? 0;
    const collections: SalvagedCollection[] = [];
    for (const collection of listed) collections.push(await this.#copyCollection(collection));
    this.#task.throwIfAborted();
    const complete =
      !this.#file.mayBeBehind &&
      lostCollections.length === 0 &&
      collections.every(({ losses, relinked }): boolean => losses.length + relinked === 0);
    const { revision } = this.#file.header;
    return { revision, complete, collections, lostCollections, warnings: this.#file.warnings() };
  }

  *#listCollections(losses: Loss[]): Generator<Listed> {
    const { nodes, header: fileHeader } = this.#file;
    const plan: RescuePlan = {
      nodes,
      root: fileHeader.catalog,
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
    const collection = this.#copy.write(
      WHOLE_CATALOG,
      (_: Catalog, transaction: StoreTransaction) => transaction.create(name, spec),
    );
    collection.shapes = header.shapes;
    const sortsByBytes = !spec.customKeyOrder && !spec.customValueOrder;
    collection.tree.order = sortsByBytes ? undefined : APPEND_ORDER;

    const binding = bindingFor(this.#copy, name, spec);
    const plan: RescuePlan = {
      nodes: this.#file.nodes,
      root: header.root,
      sortsByBytes,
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
      this.#copy.write(WHOLE_CATALOG, (_: Catalog, transaction: StoreTransaction): boolean =>
        binding.store(collection, transaction, spanOf(found.key), spanOf(found.value)),
      );
      if (found.isRelinked || listed.isRelinked) report.relinked++;
      this.#done++;
      if (!this.#task.isPauseDue) continue;
      this.#task.report('salvaging', this.#done, this.#total);
      await this.#task.pause();
    }
    report.entries = collection.tree.size;
    // Neighbours in the order of hashes say nothing about the keys between them.
    if (binding instanceof HashBinding) {
      for (const loss of report.losses) loss.after = loss.before = undefined;
    }
    return report;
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
