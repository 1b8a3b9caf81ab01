// Finds nodes by their envelopes, without a parent.

import { type Address, equalBytes, type Node } from '@treering/core';
import {
  type CollectionHeader,
  collectionNameAt,
  copyValueAt,
  decodeCollectionHeader,
  encodeCollectionHeader,
  firstDataPage,
  type NodeStore,
  readEnvelope,
  RECORD_KIND,
  Reference,
  type Root,
  storedKind,
} from '@treering/store';
import type { Task } from '../task';
import type { DamagedFile } from './damaged-file';
import { unlessDamaged } from './readable';

export interface NamedHeader {
  readonly name: string;
  readonly header: CollectionHeader;
}

/** Every whole node of a collection or catalog, live or dead, that lies in a wanted page. */
export async function* scanNodes(
  { nodes, header }: DamagedFile,
  task: Task,
  isWanted: (page: number) => boolean,
): AsyncGenerator<Reference, void> {
  const { device, pageBytes } = nodes.records;
  const endPage = Math.min(header.endPage, Math.floor(device.size() / pageBytes));
  for (let page = firstDataPage(pageBytes); page < endPage; page++) {
    const record = isWanted(page) ? nodeAt(nodes, page) : undefined;
    if (record !== undefined) yield record;
    if (!task.isPauseDue) continue;
    task.report('searching', page, endPage);
    await task.pause();
  }
}

/** Enough of a page for its link, size and envelope. */
const pageStart = new Uint8Array(64);

/** Version 0.1.0's `restore` gave nodes the envelope of a value, so those are tried as well. */
export function nodeAt(nodes: NodeStore, page: number): Reference | undefined {
  const { device, pageBytes, cipher } = nodes.records;
  const offset = page * pageBytes;
  return unlessDamaged((): Reference | undefined => {
    device.read(pageStart.fill(0), offset);
    if (storedKind(pageStart) > RECORD_KIND.node) return undefined;
    const envelope = readEnvelope(pageStart, cipher !== undefined);
    const node = nodes.read({ ...envelope, offset, runPages: 0, hasLinks: true });
    return Object.assign(new Reference(nodes, 'node', referenceTo(node)), { node });
  });
}

export function referenceTo(node: Node): Root {
  return { address: node.address as Address, count: node.total };
}

/** The collections that a leaf lists, if it has the exact form of a catalog's. */
export function headersIn(nodes: NodeStore, leaf: Node): NamedHeader[] | undefined {
  const { addressBytes, pageBytes } = nodes.records;
  const headers: NamedHeader[] = [];
  for (let index = 0; index < leaf.count; index++) {
    const listed = unlessDamaged((): NamedHeader | undefined => {
      const bytes = copyValueAt(nodes, leaf, index);
      const header = decodeCollectionHeader(bytes, addressBytes);
      const isExact =
        equalBytes(encodeCollectionHeader(header, addressBytes), bytes) &&
        header.spec.keyCodec + header.spec.valueCodec !== '' &&
        (header.root?.address.offset ?? 0) % pageBytes === 0;
      return isExact ? { name: collectionNameAt(leaf, index), header } : undefined;
    });
    if (listed === undefined) return undefined;
    headers.push(listed);
  }
  return headers;
}
