import { codecs, equalBytes, NO_BYTES, ShapeCensus, spanOf } from '@treering/core';
import {
  inflateStored,
  isAttached,
  KINDS,
  shownName,
  sortsByBytes,
  standInCodec,
} from '@treering/kinds';
import type { CollectionSpec, Host, StoredCollection, StoreTransaction } from '@treering/store';
import {
  closeFile,
  type CollectionHeader,
  collectionNameAt,
  decodeCollectionHeader,
  type Overlay,
  type RevisionRoot,
} from '@treering/store/records';
import { secretOf, type SecretOptions } from '../base/options';
import { Task, type TaskOptions } from '../base/task';
import { catalogAt } from '../base/whole-file';
import { entryDecoder } from '../check/catalog-audit';
import { DamagedFile } from './damaged-file';
import { referenceTo } from './orphans';
import { type Found, readTree, unlessDamaged } from './readable';
import type { FoundCollection, Loss, SalvagedCollection, SalvageReport } from './report';
import { type OlderTree, type RescuePlan, rescueTree } from './rescue';
import { Search, type Stray } from './search';

export interface SalvageOptions extends TaskOptions, SecretOptions {
  /** Whether earlier revisions fill in for what is lost. By default they do. */
  readonly useOlder?: boolean;
}

/** Makes an empty database with these options, and commits its one transaction if `fill` succeeds. */
export type CreateCopy = (
  options: SecretOptions & { pageBytes: number; keepRevisions: number },
  fill: (transaction: StoreTransaction) => Promise<SalvageReport>,
) => Promise<SalvageReport>;

/** Takes each new key for the highest, so that entries added in their stored order keep it. */
export const APPEND_ORDER = (): number => 1;

/** Copies what is readable of a file's latest revision. The copy has the same page size and secret. */
export async function salvageFile(
  host: Host,
  path: string,
  createCopy: CreateCopy,
  options: SalvageOptions = {},
): Promise<SalvageReport> {
  const task = new Task(host, 'salvage', options, ['useOlder', 'password', 'key']);
  const opened = host.openFile(path, { readOnly: true, create: false });
  try {
    const file = new DamagedFile(host, opened.device, secretOf(task.options));
    const { pageBytes, keepRevisions } = file.header;
    const { password, key } = task.options;
    return await createCopy({ pageBytes, keepRevisions, password, key }, (copy: StoreTransaction) =>
      new Salvage(file, copy, task).run(),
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
  readonly census: ShapeCensus;
}

/** Keys and values are copied as they are stored, which is why no codec is needed. */
class Salvage {
  readonly #file: DamagedFile;
  readonly #copy: StoreTransaction;
  readonly #usesOlder: boolean;
  readonly #task: Task;
  readonly #search: Search;
  #done: number = 0;
  #total: number = 0;

  constructor(file: DamagedFile, copy: StoreTransaction, task: Task<SalvageOptions>) {
    this.#file = file;
    this.#copy = copy;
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
      this.#file.log.warning === undefined &&
      !hasLosses &&
      collections.every(({ relinked }): boolean => relinked === 0);
    const { revision } = this.#file.log;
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
      keyOf: ({ leaf, index }): string => shownName(collectionNameAt(leaf, index)),
    };
    for (const { leaf, index, value, olderRevision, isRelinked } of rescueTree(plan, losses)) {
      const header = decodeCollectionHeader(value, nodes.records.addressBytes);
      yield { name: collectionNameAt(leaf, index), header, olderRevision, isRelinked };
    }
  }

  async #copyCollection(listed: Listed): Promise<SalvagedCollection> {
    const { name, header, olderRevision } = listed;
    const { spec } = header;
    const overlay = sortsByBytes(spec) ? this.#file.log.overlays.get(name) : undefined;
    const hasNewShapes = overlay && overlay.shapes.length > header.shapes.length;
    const target = this.#create(name, hasNewShapes ? { spec, shapes: overlay.shapes } : header);
    const { collection } = target;
    const plan: RescuePlan = {
      nodes: this.#file.nodes,
      root: header.root,
      guide: olderRevision === undefined ? this.#search : undefined,
      sortsByBytes: sortsByBytes(spec),
      older: (): OlderTree[] => this.#olderTrees(listed),
      keyOf({ leaf, index }, position: number): unknown {
        if (spec.keyCodec === '') return position;
        const [key, value] = KINDS[spec.kind].split(leaf.key(index));
        const decoded = standInCodec(spec.keyCodec).decode(key);
        return value ? [decoded, standInCodec(spec.valueCodec).decode(value)] : decoded;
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
      if (overlay?.find(spanOf(found.key))) continue;
      this.#store(target, found);
      if (found.isRelinked || listed.isRelinked) report.relinked++;
      if (this.#task.isPauseDue) await this.#pause();
    }
    if (overlay) await this.#copyLogged(target, overlay);
    collection.shapes = target.census.usedShapes();
    report.entries = collection.size;
    // Neighbours in the order of hashes say nothing about the keys between them.
    if (KINDS[spec.kind].isHashed) {
      for (const loss of report.losses) loss.after = loss.before = undefined;
    }
    return report;
  }

  async #copyLogged(target: Target, { edits }: Overlay): Promise<void> {
    const [cursor, decode] = [edits.cursor(), entryDecoder(target.collection)];
    for (let position = 0; position < edits.size; position++) {
      const { leaf, index } = cursor.moveTo(position);
      if (leaf.isExternal(index)) continue;
      const value = leaf.payload(index);
      // The shape that it needs may have been in an entry that is lost.
      const isReadable =
        !this.#file.log.warning ||
        unlessDamaged((): boolean => (decode({ leaf, index, value }), true));
      if (isReadable) this.#store(target, { key: leaf.key(index), value });
      if (this.#task.isPauseDue) await this.#pause();
    }
  }

  async #copyFound(listed: readonly Listed[]): Promise<FoundCollection[]> {
    const names = new Set(listed.map(({ name }: Listed): string => name));
    const found: FoundCollection[] = [];
    for (const [owner, overlay] of this.#file.log.overlays) {
      if (names.has(owner)) continue;
      const name = takeFoundName(names, undefined);
      const target = this.#create(name, { spec: RAW, shapes: NO_BYTES });
      await this.#copyLogged(target, overlay);
      found.push({
        name,
        entries: target.collection.size,
        current: true,
        from: undefined,
        olderHeader: false,
      });
    }
    for (const stray of this.#search.strays()) {
      // An index is built anew, and deadlines mean nothing apart from their collection.
      if (stray.owner && isAttached(stray.owner.name)) continue;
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
    return { name, entries: target.collection.size, current: true, from, olderHeader };
  }

  /** One key may come in many versions, so each entry is filed by when and where it was written. */
  async #copyUnsure(name: string): Promise<FoundCollection> {
    const { nodes } = this.#file;
    let unsure: StoredCollection | undefined;
    for await (const leaf of this.#search.unsureLeaves()) {
      const root = referenceTo(leaf);
      for (const piece of readTree(nodes, root)) {
        if (piece.type === 'gap') continue;
        const place = [leaf.sequence, nodes.records.pageOf(root.address), piece.index];
        const value = codecs.value.encode({ key: piece.key, value: piece.value });
        unsure ??= this.#copy.create(name, UNSURE);
        this.#copy.set(unsure, spanOf(codecs.key.encode(place)), spanOf(value));
      }
    }
    return {
      name,
      entries: unsure?.size ?? 0,
      current: false,
      from: undefined,
      olderHeader: false,
    };
  }

  #create(name: string, { spec, shapes }: Pick<CollectionHeader, 'spec' | 'shapes'>): Target {
    const collection = this.#copy.create(name, spec);
    collection.shapes = shapes;
    collection.sortBy(sortsByBytes(spec) ? undefined : APPEND_ORDER);
    return { collection, census: new ShapeCensus(shapes) };
  }

  #store({ collection, census }: Target, { key, value }: Pick<Found, 'key' | 'value'>): void {
    this.#copy.set(collection, spanOf(key), spanOf(value));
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
    for (const root of this.#olderRevisions()) {
      const { revision } = root;
      if (revision >= olderRevision) continue;
      const earlier = unlessDamaged(() => catalogAt(this.#file.nodes, root).find(name)?.header);
      if (earlier && isReadableAs(earlier, header)) trees.push({ revision, root: earlier.root });
    }
    return trees;
  }
}

/** Shapes only grow, so a list that is not the start of the later one is another collection's. */
function isReadableAs(earlier: CollectionHeader, later: CollectionHeader): boolean {
  const fields = Object.keys(later.spec) as (keyof CollectionSpec)[];
  return (
    fields.every((field): boolean => earlier.spec[field] === later.spec[field]) &&
    equalBytes(earlier.shapes, later.shapes.subarray(0, earlier.shapes.length))
  );
}

// What was found but has no certain place goes into collections of its own.

/** Leaves room for the rest of a name of 255 bytes, at three bytes a character. */
const LONGEST_NAME_KEPT = 70;

const RAW: CollectionSpec = {
  kind: 'tree',
  keyCodec: codecs.bytes.id,
  valueCodec: codecs.bytes.id,
  customKeyOrder: false,
  customValueOrder: false,
  compress: false,
  hashSeed: 0,
  capacity: 0,
};

const UNSURE: CollectionSpec = { ...RAW, keyCodec: codecs.key.id, valueCodec: codecs.value.id };

/** The first name that is not `taken`, which it is from then on. */
export function takeFoundName(taken: Set<string>, label: string | undefined): string {
  const suffix = label !== undefined && label.length <= LONGEST_NAME_KEPT ? `/${label}` : '';
  for (let number = 1; ; number++) {
    const name = `lost+found/${number}${suffix}`;
    if (taken.has(name)) continue;
    taken.add(name);
    return name;
  }
}

export function layoutFor({ owner, roots }: Stray): Pick<CollectionHeader, 'spec' | 'shapes'> {
  if (owner === undefined) return { spec: RAW, shapes: NO_BYTES };
  const { spec, shapes } = owner.header;
  if (roots.length === 1) return { spec, shapes };
  // Only the owner's comparator could put several subtrees in a custom order.
  return { spec: { ...spec, customKeyOrder: false, customValueOrder: false }, shapes };
}
