import type { ByteSpan } from '@treering/core';
import { labelOf, ownerOf, sortsByBytes } from '@treering/kinds';
import {
  type CatalogTree,
  decodeCollectionName,
  type EditVisitor,
  type Head,
  isWithin,
  type KeyStretch,
  nextFrame,
  offsetIn,
  type OpenCollection,
  type PageVisitor,
  readEdits,
  readSegments,
  Reference,
  type Segment,
  startOf,
  sweptKeys,
} from '@treering/store/records';
import { catalogAt, readSegmentPages, unlessDamaged } from '../base/whole-file';
import type { Audit } from './audit';
import { entryDecoder, whyUndecodable } from './catalog-audit';
import type { Place, ProblemKind } from './findings';

const LOG: Place = { label: 'the log' };

/** Claims the log's pages, reads its entries from the device, and compares their edits with the trees. */
export function auditLog(audit: Audit, { logged, log, revision }: Head): void {
  if (logged === undefined || log === undefined) return;
  const { header, nodes } = audit;
  const list = new Reference(nodes, 'segmentList', { address: log, count: 0 });
  const segments = audit.record(LOG, list, header.sequence, (visit: PageVisitor) =>
    readSegments(nodes.records, log, visit),
  );
  if (segments === undefined) return;
  for (const { page, count, birth } of segments.flatMap(({ extents }: Segment) => extents)) {
    const pages = Array.from({ length: count }, (_: unknown, at: number): number => page + at);
    audit.owners.claim(LOG, pages, birth);
  }
  const catalog = catalogAt(nodes, header);
  for (const [index, segment] of segments.entries()) {
    const next = segments.at(index + 1);
    const edits = new SegmentAudit(audit, catalog, segment, segments[segments.length - 1]);
    // A writer may have appended more since. Those commits are not the one that is checked.
    if (next === undefined) edits.run(revision, logged.checksum);
    else edits.run(next.firstRevision - 1, segment.checksum);
  }
}

/** A problem is reported at the page where its entry starts. */
class SegmentAudit implements EditVisitor {
  readonly #audit: Audit;
  readonly #catalog: CatalogTree;
  readonly #segment: Segment;
  readonly #open: Segment;
  #page: number = 0;
  #place: Place = LOG;
  #collection: OpenCollection | undefined = undefined;
  #merged: readonly KeyStretch[] = [];

  constructor(audit: Audit, catalog: CatalogTree, segment: Segment, open: Segment) {
    this.#audit = audit;
    this.#catalog = catalog;
    this.#segment = segment;
    this.#open = open;
  }

  run(lastRevision: number, lastChecksum: number): void {
    const [{ findings, nodes }, segment] = [this.#audit, this.#segment];
    const { records } = nodes;
    const bytes = readSegmentPages(records, segment, (page: number, read: () => void): void =>
      findings.attempt('damage', LOG, page, read),
    );
    let tail = startOf(segment);
    while (tail.revision < lastRevision) {
      this.#page = Math.floor(offsetIn(records, segment, tail.end) / records.pageBytes);
      const frame = nextFrame(bytes, segment, tail);
      if (frame === undefined) {
        const what = `the entry of revision ${tail.revision + 1} is not what was written`;
        return findings.add('damage', LOG, this.#page, what);
      }
      findings.attempt('damage', LOG, this.#page, () =>
        readEdits(records, segment, bytes, frame, this),
      );
      tail = frame;
    }
    if (tail.checksum !== lastChecksum)
      findings.add('damage', LOG, this.#page, `it has another revision ${lastRevision}`);
  }

  collection(span: ByteSpan): void {
    const bytes = span.bytes.subarray(0, span.length);
    const name = decodeCollectionName(bytes);
    this.#place = { label: `the log of ${labelOf(name)}`, collection: ownerOf(name) };
    this.#merged = sweptKeys(bytes, this.#segment.cut, this.#open.cut);
    // A catalog or a tree that cannot be read is reported by its own audit.
    this.#collection = unlessDamaged((): OpenCollection | undefined => {
      const found = this.#catalog.find(name);
      if (found !== undefined && sortsByBytes(found.spec)) return found;
      this.#report('structure', found ? 'it has a custom order' : 'there is no such collection');
      return undefined;
    });
  }

  shapes(): void {}

  edit(key: ByteSpan, value: ByteSpan | undefined, isInTree: boolean): void {
    const collection = this.#collection;
    if (collection === undefined || isWithin(this.#merged, key)) return;
    const hasKey = unlessDamaged(
      () => collection.algorithm.find(collection.tree, key) !== undefined,
    );
    if (hasKey === !isInTree) {
      this.#report('count', `an edit says that the tree ${isInTree ? 'has' : 'lacks'} its key`);
    }
    if (value === undefined) return;
    const [keyBytes, valueBytes] = [key, value].map(({ bytes, length }) =>
      bytes.subarray(0, length),
    );
    const cause = whyUndecodable(entryDecoder(collection), keyBytes, valueBytes);
    if (cause !== undefined) this.#report('encoding', `an edit: ${cause}`);
  }

  #report(kind: ProblemKind, what: string): void {
    this.#audit.findings.add(kind, this.#place, this.#page, what);
  }
}
