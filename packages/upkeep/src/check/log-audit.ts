import { type Address, renderValue, spanOf } from '@treering/core';
import { sortsByBytes } from '@treering/kinds';
import {
  type Head,
  type LoggedRoot,
  type OpenCollection,
  type Overlay,
  type PageVisitor,
  readSegments,
  Reference,
  replayUpTo,
  type Segment,
} from '@treering/store/records';
import { catalogAt } from '../base/whole-file';
import { unlessDamaged } from '../salvage/readable';
import type { Audit } from './audit';
import { auditEncoding, entryDecoder } from './catalog-audit';
import type { Place } from './findings';

const LOG: Place = { label: 'the log' };

/** Claims the log's pages, replays it from the device, and compares its edits with the trees. */
export function auditLog(audit: Audit, { logged, log }: Head): void {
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
  const replayed = audit.findings.attempt('damage', LOG, undefined, (): LoggedRoot => {
    const root = replayUpTo(nodes.records, header, log, logged.checksum);
    if (root !== undefined) return root;
    const offset = segments[segments.length - 1].extents[0].page * header.pageBytes;
    throw nodes.records.damage({ offset }, `it no longer leads to revision ${header.revision}`);
  });
  const catalog = catalogAt(nodes, replayed);
  for (const [name, overlay] of replayed?.logged?.overlays ?? []) {
    // A tree that cannot be read is reported by its own audit.
    unlessDamaged((): void => auditOverlay(audit, log, name, overlay, catalog.find(name)));
  }
}

function auditOverlay(
  audit: Audit,
  address: Address,
  name: string,
  { edits, added }: Overlay,
  collection: OpenCollection | undefined,
): void {
  const place: Place = { label: `the log of ${renderValue(name)}`, collection: name };
  if (!collection || !sortsByBytes(collection.spec)) {
    return audit.report('structure', place, address, 'no such collection can be logged');
  }
  const { algorithm, tree } = collection;
  const [cursor, decode] = [edits.cursor(), entryDecoder(collection)];
  for (let position = 0; position < edits.size; position++) {
    const { leaf, index } = cursor.moveTo(position);
    const key = spanOf(leaf.key(index));
    if ((algorithm.find(tree, key) === undefined) === (added.find(key) === undefined)) {
      audit.report('count', place, address, 'it is wrong about whether the tree has a key');
    }
    if (leaf.isExternal(index)) continue;
    auditEncoding(audit, place, decode, { leaf, index, address, value: leaf.payload(index) });
  }
}
