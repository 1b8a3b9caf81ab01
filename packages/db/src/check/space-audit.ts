import { type Address, ByteReader, compareBytes, corrupt } from '@treering/core';
import {
  decodeFiled,
  FILED,
  firstDataPage,
  FreeList,
  type PageVisitor,
  type Reference,
  walkFreeList,
  WATCHED,
} from '@treering/store';
import type { Audit } from './audit';
import type { Place } from './findings';
import type { KeptCommits } from './history-audit';
import { auditTree, type LeafEntry } from './tree-audit';

export const FREE_LIST: Place = { label: 'the free list' };
const COPIED_PAGES: Place = { label: 'the copied-pages tree' };

/** Comes first, so that each record after it is known to be free or not as it is read. */
export function auditFreeList(audit: Audit): void {
  const { header, owners } = audit;
  const { records } = audit.nodes;
  const last = header.freeListLast;
  if (last === undefined) {
    if (header.endPage === firstDataPage(header.pageBytes)) return;
    return audit.findings.add('header', FREE_LIST, 0, 'the file has pages, but no list of them');
  }
  if (last.birth < header.sequence) {
    const what = `it ends at commit ${last.birth} instead of ${header.sequence}`;
    audit.report('revision', FREE_LIST, last, what);
  }
  // Record by record first, to tell which one is damaged.
  for (const record of walkFreeList(audit.nodes, header)) {
    const read = (visit: PageVisitor): Reference[] => record.links(visit);
    const mostBytes = header.endPage * header.pageBytes;
    if (!audit.record(FREE_LIST, record, header.sequence, read, mostBytes)) return;
    record.enter();
  }
  const list = audit.follow('ownership', FREE_LIST, last, () => FreeList.read(records, header));
  if (list === undefined) return;
  owners.taken = list.pages;
  for (const pages of list.replaced) {
    owners.claimWaiting(FREE_LIST, { ...pages, death: header.sequence });
  }
}

/** Each waiting extent needs a holder whose going the writer will notice, or it waits for ever. */
export function auditCopiedPages(audit: Audit, { commits, isWhole }: KeptCommits): void {
  const { header } = audit;
  const watched = new Set<number>();
  let entries = 0;
  let unheld: [number, Address] | undefined;

  function note({ leaf, index, address }: LeafEntry): true {
    const key = new ByteReader(leaf.key(index), 'a key');
    const section = key.uint8();
    if (section > FILED || leaf.isExternal(index))
      throw corrupt(`entry ${index} is of no known kind`);
    if (section === WATCHED) {
      watched.add(key.uint48());
      return true;
    }
    const filed = decodeFiled(leaf, index);
    const { holder, birth, death, page } = filed;
    if (holder < birth || holder >= death || death > header.sequence) {
      const what = `page ${page} cannot be held by commit ${holder} from ${birth} until ${death}`;
      audit.report('revision', COPIED_PAGES, address, what);
    }
    if (!watched.has(holder) && !commits.has(holder)) unheld ??= [holder, address];
    audit.owners.claimWaiting(COPIED_PAGES, filed);
    return true;
  }

  const entry = (found: LeafEntry): void => {
    if (audit.follow('encoding', COPIED_PAGES, found.address, () => note(found))) entries++;
  };
  const rules = { place: COPIED_PAGES, order: compareBytes, entry };
  auditTree(audit, rules, header.copiedPages, header.sequence);
  if (unheld === undefined || !isWhole || entries !== header.copiedPages?.count) return;
  const what = `pages wait for commit ${unheld[0]}, which is neither kept nor watched`;
  audit.report('leak', COPIED_PAGES, unheld[1], what);
}
