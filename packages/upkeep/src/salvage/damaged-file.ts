import { corrupt, hasCode, TreeringError } from '@treering/core';
import type { Device, Host } from '@treering/store';
import {
  chooseHeader,
  decodeFiled,
  type Extent,
  FILED,
  FreeList,
  type Header,
  HeaderSlots,
  NodeStore,
  PageSet,
  RecordReader,
  revisionAt,
  type RevisionRoot,
  type Secret,
  type Segment,
} from '@treering/store/records';
import { unlessDamaged } from '../base/whole-file';
import { type SalvagedLog, salvageLog } from './logged';
import { readTree } from './readable';

/** Only the catalogs of older revisions pass through the cache. */
const CACHE_BYTES = 4 * 1024 * 1024;

/** A file opened below the RecordManager, which would refuse it. It takes no lock and writes nothing. */
export class DamagedFile {
  readonly nodes: NodeStore;
  /** The newest sound one, whether or not its commit is whole. */
  readonly header: Header;
  readonly log: SalvagedLog;
  readonly #slots: HeaderSlots;
  readonly #headers: readonly Header[];
  #older: RevisionRoot[] | undefined = undefined;

  constructor(host: Host, device: Device, secret: Secret | undefined) {
    const slots = (this.#slots = new HeaderSlots(device));
    slots.refresh();
    if (slots.isUnborn()) throw new TreeringError('NOT_FOUND', `${device.name} holds no database`);
    try {
      slots.unlock(host, secret);
    } catch (error) {
      if (!hasCode(error, 'CORRUPT')) throw error;
      throw corrupt(
        `both headers of ${device.name} are damaged, and nothing in it can be checked without ` +
          'one. Restore a backup',
      );
    }
    this.#headers = slots.requireSound().map(({ header }): Header => header);
    this.header = this.#headers[0];
    const records = new RecordReader(device, this.header.pageBytes, slots.cipher);
    this.nodes = new NodeStore(records, CACHE_BYTES);
    this.log = salvageLog(records, this.header, this.previous);
  }

  /** Whether a commit later than `header` may have been lost with the other header. */
  get mayBeBehind(): boolean {
    return this.#headers.length < 2;
  }

  /** The other header, if it is sound. */
  get previous(): Header | undefined {
    return this.#headers.at(1);
  }

  /** Whether all that `header` wrote since the last sync can be read. */
  isCommitWhole(): boolean {
    const verdict = unlessDamaged(() => chooseHeader(this.nodes, this.#slots.requireSound()));
    return verdict !== undefined && verdict.rejected === undefined;
  }

  /** The earlier revisions that either header leads to, newest first. */
  older(): readonly RevisionRoot[] {
    if (this.#older !== undefined) return this.#older;
    const { addressBytes } = this.nodes.records;
    const roots = new Map<number, RevisionRoot>();
    for (const header of this.#headers.toReversed()) {
      roots.set(header.revision, header);
      for (const piece of readTree(this.nodes, header.history)) {
        if (piece.type === 'gap') continue;
        const root = unlessDamaged(() => revisionAt(piece.leaf, piece.index, addressBytes));
        if (root !== undefined) roots.set(root.revision, root);
      }
    }
    roots.delete(this.header.revision);
    return (this.#older = [...roots.values()].sort((a, b): number => b.revision - a.revision));
  }

  /** Call it last, as it also looks whether a writer has been at work meanwhile. */
  warnings(): string[] {
    const { header, nodes } = this;
    const warnings: string[] = [];
    if (this.mayBeBehind) {
      warnings.push(
        'One of the two headers is unreadable. It may have been that of a later commit.',
      );
    }
    warnings.push(...this.log.warnings);
    const [fileBytes, expectedBytes] = [
      nodes.records.device.size(),
      header.endPage * header.pageBytes,
    ];
    if (header.catalog !== undefined && fileBytes < expectedBytes) {
      warnings.push(`The file has been cut short: it has ${fileBytes} of ${expectedBytes} bytes.`);
    }
    const verdict = unlessDamaged(() => chooseHeader(nodes, this.#slots.requireSound()));
    if (verdict?.rejected !== undefined) {
      const { revision } = salvageLog(nodes.records, verdict.chosen.header);
      warnings.push(
        `The newest commit is not whole, as after a power cut. The file still opens at revision ` +
          `${revision}, which \`treering backup\` copies without mixing the two.`,
      );
    }
    if (this.#slots.refresh()) {
      warnings.push('The file was written to meanwhile. Stop its writers, and salvage it again.');
    }
    return warnings;
  }
}

// An envelope shows that a record is whole, but a record that was replaced long ago is whole too.
// Only the file's accounts of its pages tell the two apart.

export interface Liveness {
  /** Whether a record that `mayBeLive` is known to be so. */
  readonly isSure: boolean;
  /** Whether the record at this page may belong to the latest revision. */
  mayBeLive(page: number, birth: number): boolean;
}

export function livenessOf(file: DamagedFile): Liveness {
  const { nodes, header } = file;
  const latest = livenessAt(nodes, header, file.log.segments);
  if (header.clean || file.isCommitWhole()) return latest;

  // A page that the commit never reached still holds a dead record. What is older than the commit
  // must therefore have been live just before it.
  const { previous } = file;
  if (previous === undefined || !isNextAfter(header, previous)) return { ...latest, isSure: false };
  const before = livenessAt(nodes, previous);
  return {
    isSure: latest.isSure && before.isSure,
    mayBeLive: (page: number, birth: number): boolean =>
      latest.mayBeLive(page, birth) && (birth === header.sequence || before.mayBeLive(page, birth)),
  };
}

/** Each commit in the earlier header's log has used up a sequence too. */
function isNextAfter({ sequence, revision }: Header, previous: Header): boolean {
  const commits = sequence - previous.sequence;
  return commits === 1 || (previous.log !== undefined && commits === revision - previous.revision);
}

/** A page is live if it is neither free, nor waiting, nor part of the log. */
function livenessAt(nodes: NodeStore, header: Header, log: readonly Segment[] = []): Liveness {
  const list = unlessDamaged((): FreeList => FreeList.read(nodes.records, header));
  const waiting = new PageSet();
  const addWaiting = ({ page, count }: Extent): void => {
    for (let at = page; at < Math.min(page + count, header.endPage); at++) waiting.add(at);
  };
  list?.replaced.forEach(addWaiting);
  for (const { extents } of log) extents.forEach(addWaiting);
  let isSure = list !== undefined;
  for (const piece of readTree(nodes, header.copiedPages)) {
    if (piece.type === 'gap') isSure = false;
    else if (piece.key[0] === FILED) addWaiting(decodeFiled(piece.leaf, piece.index));
  }
  return {
    isSure,
    mayBeLive: (page: number, birth: number): boolean =>
      birth <= header.sequence && !waiting.has(page) && (list?.pages.isTaken(page) ?? true),
  };
}
