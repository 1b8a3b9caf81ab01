import {
  invalid,
  isDirectory,
  renderValue,
  requireKnownOptions,
  type Tree,
  TreeringError,
} from '@treering/core';
import { algorithmOf, shownName } from '@treering/kinds';
import { defaultHost, MemoryDevice, type OpenedFile, openStore } from '@treering/store';
import {
  DEFAULT_PAGE_BYTES,
  firstDataPage,
  FORMAT_VERSION,
  FreeList,
  type Head,
  type Header,
  HeaderSlots,
  History,
  managerOf,
  type NodeStore,
  type OpenCollection,
  type RecordManager,
  Reference,
  type RevisionRoot,
  type Slot,
  SLOT_OFFSETS,
  walk,
  walkCommit,
  walkTree,
} from '@treering/store/records';
import { bytesOf, secretOf } from '../base/options';
import { catalogAt } from '../base/whole-file';
import type {
  CollectionView,
  FileView,
  HeaderView,
  InspectOptions,
  NodeView,
  PageView,
} from './file-view';

const CACHE_BYTES = 1024 * 1024;

/**
 * Reads a whole database, from its path or its bytes, and returns its headers, pages and nodes.
 * It changes nothing and may run beside a writer. The result holds every key, so it suits drawing
 * and teaching more than large files.
 */
export function inspectFile(
  source: string | Uint8Array | ArrayBuffer,
  options: InspectOptions = {},
): FileView {
  options = requireKnownOptions(
    options,
    ['revision', 'password', 'key'],
    'the options of inspectFile()',
  );
  const secret = secretOf(options);
  const manager = managerOf(
    openStore(openSource(source), {
      host: defaultHost,
      algorithmOf,
      access: typeof source === 'string' ? 'read' : 'image',
      create: false,
      cacheBytes: CACHE_BYTES,
      lockTimeoutMs: 0,
      secret,
      pageBytes: DEFAULT_PAGE_BYTES,
    }),
  );
  try {
    // Closing releases the pin.
    const pin = manager.pins.pinLatest('deep');
    try {
      return viewFile(manager, pin.root, options.revision);
    } catch (error) {
      throw manager.explain(error, pin);
    }
  } finally {
    manager.close();
  }
}

function viewFile(manager: RecordManager, header: Head, revision?: number | string): FileView {
  const { nodes } = manager;
  const shown = revisionOf(nodes, header, revision);
  // This also checks every record that the latest commit reaches.
  const pages = viewPages(nodes, header);
  return {
    formatVersion: FORMAT_VERSION,
    pageBytes: header.pageBytes,
    encrypted: header.keyInfo !== undefined,
    headers: headersOf(manager),
    pages,
    revision: shown.revision,
    collections: collectionsOf(nodes, shown).map(viewCollection),
  };
}

function openSource(source: unknown): OpenedFile {
  if (typeof source === 'string' && source !== '') {
    return defaultHost.openFile(source, { readOnly: true, create: false });
  }
  const bytes = bytesOf(source);
  if (bytes !== undefined) return { device: new MemoryDevice(bytes) };
  throw invalid(`inspectFile() takes a path or the bytes of a file, not ${renderValue(source)}`);
}

function revisionOf(nodes: NodeStore, header: Header, wanted?: number | string): RevisionRoot {
  if (wanted === undefined || wanted === header.revision) return header;
  if (typeof wanted !== 'string' && !(Number.isSafeInteger(wanted) && wanted >= 0)) {
    throw invalid(`revision must be a whole number or a tag, not ${renderValue(wanted)}`);
  }
  const root = new History(nodes, header.history).find(wanted);
  if (root !== undefined) return root;
  throw new TreeringError('NOT_FOUND', `the file keeps no revision or tag ${renderValue(wanted)}`);
}

function headersOf({ device, nodes }: RecordManager): (HeaderView | undefined)[] {
  const slots = new HeaderSlots(device, nodes.records.cipher);
  slots.refresh();
  const sound = slots.sound();
  return SLOT_OFFSETS.map((_: number, index: number): HeaderView | undefined => {
    const header = sound.find((slot: Slot): boolean => slot.index === index)?.header;
    if (header === undefined) return undefined;
    const { sequence, revision, timeMs, clean } = header;
    return { commit: sequence, revision, time: new Date(timeMs), clean };
  });
}

/** A page that is taken, and that the latest commit does not reach, is waiting. */
function viewPages(nodes: NodeStore, header: Head): PageView[] {
  const taken = FreeList.read(nodes.records, header).pages;
  const pages = Array.from({ length: header.endPage }, (_: unknown, page: number): PageView => {
    if (page < firstDataPage(header.pageBytes)) return { state: 'header' };
    return { state: taken.isTaken(page) ? 'waiting' : 'free' };
  });
  const note = (records: Iterable<Reference>, owner: { collection?: string }): void => {
    for (const record of records) {
      if (pages[record.page]?.state === 'live') continue;
      const view: PageView = { state: 'live', ...owner, commit: record.address.birth };
      record.enter((page: number): void => void (pages[page] = { ...view }));
    }
  };
  for (const [collection, stored] of collectionsOf(nodes, header)) {
    note(walkTree(nodes, stored.header.root), { collection });
  }
  // The revision tree itself is live; the revisions that it keeps are not.
  note(walkTree(nodes, header.history), {});
  note(walkCommit(nodes, { ...header, history: undefined }), {});
  const segments = header.logged?.segments ?? [];
  for (const { page, count, birth } of segments.flatMap(({ extents }) => extents)) {
    for (let at = page; at < page + count; at++) pages[at] = { state: 'live', commit: birth };
  }
  return pages;
}

function collectionsOf(nodes: NodeStore, root: RevisionRoot): [string, OpenCollection][] {
  return Array.from(catalogAt(nodes, root).collections(), ([name, collection]) => [
    shownName(name),
    collection,
  ]);
}

function viewCollection([name, collection]: [string, OpenCollection]): CollectionView {
  const { nodes, spec, size, revision } = collection;
  return {
    name,
    kind: spec.kind,
    size,
    revision,
    keyCodec: spec.keyCodec || undefined,
    valueCodec: spec.valueCodec || undefined,
    root: viewTree(nodes, collection.outline()),
  };
}

function viewTree(nodes: NodeStore, { root }: Tree): NodeView | undefined {
  const path: NodeView[] = [];
  for (const record of walk(root && Reference.toNode(nodes, root))) {
    const node = record.openNode();
    const { level, isLeaf } = node;
    const indexes = [...new Array(node.count).keys()].slice(isLeaf ? 0 : 1);
    path[record.depth] = {
      kind: isLeaf ? 'leaf' : isDirectory(node) ? 'directory' : 'branch',
      page: record.page,
      commit: record.isStored ? record.address.birth : node.sequence,
      level,
      size: node.total,
      sizeBytes: node.sizeBytes,
      keys: indexes.map((index: number): Uint8Array => node.key(index)),
      children: [],
    };
    path[record.depth - 1]?.children.push(path[record.depth]);
    if (!isLeaf) record.enter();
  }
  return path[0];
}
