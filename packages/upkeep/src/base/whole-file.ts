import { hasCode, TreeringError } from '@treering/core';
import { algorithmOf } from '@treering/kinds';
import {
  CatalogTree,
  CopiedPages,
  type Head,
  type Header,
  type HeldPin,
  type LoggedRoot,
  NodeStore,
  offsetIn,
  pagesOf,
  readCommitRecord,
  readSegment,
  type RecordManager,
  RecordReader,
  type Segment,
  type Waiting,
} from '@treering/store/records';

const CACHE_BYTES = 1024 * 1024;

/** The latest commit with its history and bookkeeping, pinned. */
export interface WholeFile {
  readonly header: Head;
  /** Reads from the device, and leaves the handle's cache and its counts alone. */
  readonly nodes: NodeStore;
  /** To call on finding damage: throws `EXPIRED` if a writer may have reused the pages instead. */
  requireUnmoved(): void;
}

export function readWholeFile<T>(manager: RecordManager, work: (file: WholeFile) => T): T {
  const { device, pageBytes, cipher } = manager.nodes.records;
  const nodes = new NodeStore(new RecordReader(device, pageBytes, cipher), CACHE_BYTES);
  return manager.withPin('deep', (pin: HeldPin<Head>): T => {
    const requireUnmoved = (): void => {
      if (!manager.isOvertaken(pin)) return;
      throw new TreeringError(
        'EXPIRED',
        `${device.name} was written to while it was being read, and this handle cannot pin a ` +
          'revision. Try again while no one writes, or with write access to its folder',
      );
    };
    return work({ header: pin.root, nodes, requireUnmoved });
  });
}

export function catalogAt(nodes: NodeStore, root: LoggedRoot | undefined): CatalogTree {
  return new CatalogTree(nodes, algorithmOf, root);
}

/** The replaced pages that are not yet free: those that are filed, and those of the last commit. */
export function* waitingPages(nodes: NodeStore, header: Header): Generator<Waiting, void> {
  yield* new CopiedPages(nodes.tree(header.copiedPages)).filed();
  if (header.freeListLast === undefined) return;
  for (const pages of readCommitRecord(nodes.records, header.freeListLast).replaced) {
    yield { ...pages, death: header.sequence };
  }
}

/** The result, or nothing if what it needs fails its checks. */
export function unlessCorrupt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (hasCode(error, 'CORRUPT')) return undefined;
    throw error;
  }
}

/** The result, or nothing if what it needs is damaged: by a bad checksum, or by a bad sector. */
export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (hasCode(error, 'CORRUPT') || hasCode(error, 'IO')) return undefined;
    throw error;
  }
}

/** Page by page through `attempt`, so that one bad sector does not take the rest with it. */
export function readSegmentPages(
  records: RecordReader,
  segment: Segment,
  attempt: (page: number, read: () => void) => void,
): Uint8Array {
  const { pageBytes } = records;
  const bytes = new Uint8Array(pagesOf(segment) * pageBytes);
  for (let at = 0; at < bytes.length; at += pageBytes) {
    const page = offsetIn(records, segment, at) / pageBytes;
    attempt(page, (): void => readSegment(records, segment, bytes, at, at + pageBytes));
  }
  return bytes;
}
