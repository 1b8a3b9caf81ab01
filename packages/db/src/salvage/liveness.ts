// An envelope shows that a record is whole, but a record that was replaced long ago is whole too.
// Only the file's accounts of its pages tell the two apart.

import {
  decodeFiled,
  FILED,
  FreeList,
  type Header,
  type NodeStore,
  type Extent,
  PageSet,
} from '@treering/store';
import type { DamagedFile } from './damaged-file';
import { readTree, unlessDamaged } from './readable';

export interface Liveness {
  /** Whether a record that `mayBeLive` is known to be so. */
  readonly isSure: boolean;
  /** Whether the record at this page may belong to the latest revision. */
  mayBeLive(page: number, birth: number): boolean;
}

export function livenessOf(file: DamagedFile): Liveness {
  const { nodes, header } = file;
  const latest = livenessAt(nodes, header);
  if (header.clean || file.isCommitWhole()) return latest;

  // A page that the commit never reached still holds a dead record. What is older than the commit
  // must therefore have been live just before it.
  const { previous } = file;
  if (previous?.sequence !== header.sequence - 1) return { ...latest, isSure: false };
  const before = livenessAt(nodes, previous);
  return {
    isSure: latest.isSure && before.isSure,
    mayBeLive: (page: number, birth: number): boolean =>
      latest.mayBeLive(page, birth) && (birth === header.sequence || before.mayBeLive(page, birth)),
  };
}

/** A page is live if it is neither free nor waiting. */
function livenessAt(nodes: NodeStore, header: Header): Liveness {
  const list = unlessDamaged((): FreeList => FreeList.read(nodes.records, header));
  const waiting = new PageSet();
  const addWaiting = ({ page, count }: Extent): void => {
    for (let at = page; at < Math.min(page + count, header.endPage); at++) waiting.add(at);
  };
  list?.replaced.forEach(addWaiting);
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
