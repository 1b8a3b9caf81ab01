import {
  type Address,
  ByteReader,
  compareBytes,
  corrupt,
  readUtf8,
  sameAddress,
} from '@treering/core';
import { KEPT, revisionAt, type RevisionRoot, TAG, USES } from '@treering/store';
import type { Audit } from './audit';
import type { Place } from './findings';
import { auditTree, type LeafEntry } from './tree-audit';

const PLACE: Place = { label: 'the revision tree' };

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
  let entries = 0;

  function note({ leaf, index, address }: LeafEntry): true {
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
      return true;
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
    return true;
  }

  const entry = (found: LeafEntry): void => {
    if (audit.follow('history', PLACE, found.address, () => note(found))) entries++;
  };
  auditTree(audit, { place: PLACE, order: compareBytes, entry }, header.history, header.sequence);
  const isWhole = entries === (header.history?.count ?? 0);
  if (!isWhole) return { commits, isWhole };

  for (const [sequence, address] of unnamed) {
    audit.report('history', PLACE, address, `commit ${sequence} is counted, but nothing names it`);
  }
  for (const [sequence, { address, uses, storedUses }] of commits) {
    if (uses === storedUses) continue;
    const what = `commit ${sequence} is named ${uses} times, but counted ${storedUses} times`;
    audit.report('history', PLACE, address, what);
  }
  return { commits, isWhole };
}

function isSameRoot(a: RevisionRoot, b: RevisionRoot): boolean {
  return a.revision === b.revision && sameAddress(a.catalog?.address, b.catalog?.address);
}
