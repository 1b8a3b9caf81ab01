// Gives records new pages within their own file, for restore and compaction. A parent holds its
// children's addresses, so whatever is copied takes its path with it.
import { type Address, copyNode, linkChild, type Node, trySetPayload } from '@treering/core';
import type { PageDraft } from './page-draft';
import type { Reference } from './walker';

/** They are asked about each record before those that it links to, in key order. */
export interface CopyRules {
  /** Whether the record stays, unread, with everything under it. */
  keeps(record: Reference): boolean;
  /** Whether it is copied even if nothing under it is. */
  moves(record: Reference): boolean;
  /** The record is about to be copied. The original stays live unless this retires it. */
  onCopy?(record: Reference): void;
  /** The copy of a node is complete. */
  onNode?(copy: Node): void;
}

/** The node that takes the place of this one, if any does. The draft stores it like any other. */
export function copyTree(record: Reference, draft: PageDraft, rules: CopyRules): Node | undefined {
  if (rules.keeps(record)) return undefined;
  const original = record.openNode();
  const begin = (): Node => {
    if (draft.owns(original)) return original;
    rules.onCopy?.(record);
    return copyNode(draft, original);
  };
  let copy = rules.moves(record) ? begin() : undefined;
  for (const link of record.links()) {
    if (link.role === 'node') {
      const child = copyTree(link, draft, rules);
      if (child !== undefined) linkChild((copy ??= begin()), link.index, child);
      continue;
    }
    const chunks = copyValue(link, draft, rules);
    if (chunks === undefined) continue;
    // All links have one length, so the new one fits.
    trySetPayload(draft, (copy ??= begin()), link.index, draft.payloadForChunks(chunks, link.size));
  }
  record.leave();
  if (copy !== undefined) rules.onNode?.(copy);
  return copy;
}

/** The addresses of the value's chunks, if it needs a new link. */
function copyValue(record: Reference, draft: PageDraft, rules: CopyRules): Address[] | undefined {
  if (rules.keeps(record)) return undefined;
  let isMoved = rules.moves(record);
  const chunks = (record.role === 'chunk' ? [] : record.links()).map((chunk: Reference) => {
    const copy = copyValue(chunk, draft, rules);
    isMoved ||= copy !== undefined;
    return copy?.[0] ?? chunk.address;
  });
  if (!isMoved) return undefined;
  rules.onCopy?.(record);
  return record.role === 'chunk' ? [draft.writeChunk(record.readChunk())] : chunks;
}
