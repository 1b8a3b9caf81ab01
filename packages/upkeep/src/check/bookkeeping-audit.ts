import {
  type Address,
  ByteReader,
  compareBytes,
  corrupt,
  readUtf8,
  sameAddress,
} from '@treering/core';
import {
  decodeFiled,
  FILED,
  firstDataPage,
  FreeList,
  KEPT,
  type PageVisitor,
  type Reference,
  revisionAt,
  type RevisionRoot,
  type Root,
  TAG,
  USES,
  walkFreeList,
  WATCHED,
} from '@treering/store/records';
import type { Audit } from './audit';
import type { Place, ProblemKind } from './findings';
import { type AuditedEntry, auditTree } from './tree-audit';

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
  let unheld: [number, Address] | undefined;

  function note({ leaf, index, address }: AuditedEntry): void {
    const key = new ByteReader(leaf.key(index), 'a key');
    const section = key.uint8();
    if (section > FILED || leaf.isExternal(index))
      throw corrupt(`entry ${index} is of no known kind`);
    if (section === WATCHED) return void watched.add(key.uint48());
    const filed = decodeFiled(leaf, index);
    const { holder, birth, death, page } = filed;
    if (holder < birth || holder >= death || death > header.sequence) {
      const what = `page ${page} cannot be held by commit ${holder} from ${birth} until ${death}`;
      audit.report('revision', COPIED_PAGES, address, what);
    }
    if (!watched.has(holder) && !commits.has(holder)) unheld ??= [holder, address];
    audit.owners.claimWaiting(COPIED_PAGES, filed);
  }

  const isRead = auditOwnTree(audit, COPIED_PAGES, header.copiedPages, 'encoding', note);
  if (unheld === undefined || !isWhole || !isRead) return;
  const what = `pages wait for commit ${unheld[0]}, which is neither kept nor watched`;
  audit.report('leak', COPIED_PAGES, unheld[1], what);
}

const REVISION_TREE: Place = { label: 'the revision tree' };

interface Named {
  readonly root: RevisionRoot;
  /** The leaf that names it first. */
  readonly address: Address;
  uses: number;
  storedUses: number;
}

export interface KeptCommits {
  /** By sequence. */
  readonly commits: ReadonlyMap<number, { readonly root: RevisionRoot }>;
  /** False if part of the revision tree could not be read. */
  readonly isWhole: boolean;
}

/** Audits the revision tree itself, and returns the commits that it keeps. */
export function auditHistory(audit: Audit): KeptCommits {
  const { header, nodes } = audit;
  const commits = new Map<number, Named>();
  const unnamed: [number, Address][] = [];

  function note({ leaf, index, address }: AuditedEntry): void {
    const bytes = leaf.key(index);
    const key = new ByteReader(bytes, 'a key');
    const section = key.uint8();
    if (section > USES || leaf.isExternal(index))
      throw corrupt(`entry ${index} is of no known kind`);
    const root = revisionAt(leaf, index, nodes.records.addressBytes);
    if (root === undefined) {
      const sequence = key.uint48();
      const storedUses = new ByteReader(leaf.payload(index), 'a count of uses').varint();
      const named = commits.get(sequence);
      if (named !== undefined) named.storedUses = storedUses;
      else unnamed[0] ??= [sequence, address];
      return;
    }
    // A root whose offset alone is lost would pass for a revision without collections.
    const catalogBytes = leaf.payload(index).subarray(-nodes.records.addressBytes);
    if (root.catalog === undefined && catalogBytes.some((byte: number): boolean => byte !== 0)) {
      throw corrupt(`the catalog of revision ${root.revision} has no page`);
    }
    if (section === TAG) readUtf8(bytes, 1, bytes.length);
    if (section === KEPT && key.uint48() !== root.revision) {
      throw corrupt(`revision ${root.revision} is kept under another number`);
    }
    if (root.sequence > address.birth || root.revision > header.revision) {
      throw corrupt(`it names revision ${root.revision} of commit ${root.sequence}, a later one`);
    }
    const named = commits.get(root.sequence) ?? { root, address, uses: 0, storedUses: 0 };
    if (!isSameRoot(named.root, root)) throw corrupt(`commit ${root.sequence} has two roots`);
    named.uses++;
    commits.set(root.sequence, named);
  }

  const isWhole = auditOwnTree(audit, REVISION_TREE, header.history, 'history', note);
  if (!isWhole) return { commits, isWhole };

  for (const [sequence, address] of unnamed) {
    const what = `commit ${sequence} is counted, but nothing names it`;
    audit.report('history', REVISION_TREE, address, what);
  }
  for (const [sequence, { address, uses, storedUses }] of commits) {
    if (uses === storedUses) continue;
    const what = `commit ${sequence} is named ${uses} times, but counted ${storedUses} times`;
    audit.report('history', REVISION_TREE, address, what);
  }
  return { commits, isWhole };
}

/** Says whether `note` took every entry. What it throws is a problem of this kind. */
function auditOwnTree(
  audit: Audit,
  place: Place,
  root: Root | undefined,
  kind: ProblemKind,
  note: (entry: AuditedEntry) => void,
): boolean {
  let notedCount = 0;
  const entry = (found: AuditedEntry): void =>
    void audit.follow(kind, place, found.address, (): number => (note(found), ++notedCount));
  auditTree(audit, { place, order: compareBytes, entry }, root, audit.header.sequence);
  return notedCount === (root?.count ?? 0);
}

function isSameRoot(a: RevisionRoot, b: RevisionRoot): boolean {
  return a.revision === b.revision && sameAddress(a.catalog?.address, b.catalog?.address);
}
