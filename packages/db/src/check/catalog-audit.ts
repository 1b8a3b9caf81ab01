import { compareBytes, type KeyOrder, type Node, renderValue, TreeringError } from '@treering/core';
import { auditHashNode } from '@treering/htree';
import {
  type CollectionHeader,
  collectionNameAt,
  type CollectionSpec,
  decodeCollectionHeader,
  type RevisionRoot,
} from '@treering/store';
import { isHashed } from '../collections/kinds';
import type { Audit } from './audit';
import { entryDecoder } from './entry-audit';
import { collectionPlace, type Place } from './findings';
import { auditTree, type LeafEntry, type TreeRules } from './tree-audit';

/** The comparator of a collection of the latest revision, if a handle has supplied it. */
export type OrderSource = (name: string, spec: CollectionSpec) => KeyOrder | undefined;

/** Audits one revision's collections: the latest if there are `orders`, else an earlier one. */
export function auditCatalog(audit: Audit, root: RevisionRoot, orders?: OrderSource): void {
  const catalog: Place = { label: 'the catalog', past: orders ? undefined : root };
  const entry = ({ leaf, index, address, value }: LeafEntry): void => {
    const name = audit.follow('encoding', catalog, address, () => collectionNameAt(leaf, index));
    if (name === undefined || value === undefined) return;
    const place = collectionPlace(name, catalog);
    const header = audit.follow('encoding', place, address, () =>
      decodeCollectionHeader(value, audit.nodes.records.addressBytes),
    );
    if (header === undefined) return;
    if (header.revision > root.revision) {
      const what = `its header is of revision ${header.revision}, which is after ${root.revision}`;
      audit.report('revision', place, address, what);
    }
    const { spec } = header;
    const order =
      spec.customKeyOrder || spec.customValueOrder ? orders?.(name, spec) : compareBytes;
    auditTree(audit, rulesFor(audit, place, header, order), header.root, address.birth);
  };
  const rules = { place: catalog, order: compareBytes, needsValues: true, entry };
  auditTree(audit, rules, root.catalog, root.sequence);
}

function rulesFor(
  audit: Audit,
  place: Place,
  header: CollectionHeader,
  order: KeyOrder | undefined,
): TreeRules {
  const hasDirectories = isHashed(header.spec);
  const decode = entryDecoder(header);
  return {
    place,
    order,
    hasDirectories,
    misplacement: (node: Node, parent: Node | undefined): string | undefined =>
      hasDirectories ? auditHashNode(node, parent, header.spec) : undefined,
    entry(entry: LeafEntry): void {
      try {
        decode(entry);
      } catch (error) {
        const cause = error instanceof TreeringError ? error.message : renderValue(error);
        audit.report('encoding', place, entry.address, `entry ${entry.index}: ${cause}`);
      }
    },
  };
}
