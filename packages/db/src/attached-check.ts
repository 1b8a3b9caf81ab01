// What the check must know of indexes and deadlines, beyond their being collections.
import { type ByteSpan, equalBytes, hasCode, renderValue, spanOf } from '@treering/core';
import { attachedName, labelOf, ownerOf, type Part } from '@treering/kinds';
import type { Catalog, StoredCollection } from '@treering/store';
import { type CheckResult, MAX_PROBLEMS, type Problem } from '@treering/upkeep';
import { AttachedCollection, type BuiltIndex, IndexView } from './attached/attached';
import type { Deadlines } from './attached/deadlines';
import { attachedIn, declarationsIn, ownersIn, partsOf } from './attached/declarations';
import { indexKeyOf } from './attached/index-layout';
import { ownerFor } from './collections/declare-attached';
import { renderFailure } from './collections/display';
import type { Scope } from './session/scope';

/**
 * Compares the latest revision's indexes and deadlines with their collections. Their pages are
 * audited as any are.
 */
export function checkAttached(scope: Scope): CheckResult {
  const { store } = scope;
  const problems: Problem[] = [];
  const audit = (catalog: Catalog, name: string, attached: readonly string[]): string[] => {
    const stored = catalog.find(name);
    const collection = stored && ownerFor(store, name, stored.spec).resolve(catalog, scope);
    if (collection instanceof AttachedCollection)
      return [...undeclared(catalog, name, attached), ...disagreements(collection)];
    // It may have been dropped since it was listed.
    if (!ownersIn(catalog).includes(name)) return [];
    return [`${labelOf(name)} or its declarations are missing, though something is attached to it`];
  };
  // The header's flag can be trusted here, as the check of the file has compared it with the catalogs.
  const byOwner = new Map<string, string[]>();
  for (const name of store.hasAttached ? store.readPinned(attachedIn) : [])
    byOwner.set(ownerOf(name), [...(byOwner.get(ownerOf(name)) ?? []), name]);
  for (const [collection, attached] of byOwner) {
    let messages: string[];
    try {
      // Only outside the pinned read is it known whether a bad page is damage or has been reused.
      messages = store.readPinned((catalog: Catalog): string[] =>
        audit(catalog, collection, attached),
      );
    } catch (error) {
      if (hasCode(error, 'EXPIRED') || hasCode(error, 'IO')) throw error;
      messages = [
        `${labelOf(collection)} cannot be compared with what is attached to it: ${renderFailure(error)}`,
      ];
    }
    for (const message of messages)
      problems.push({ kind: 'structure', message, collection, page: 0, revision: undefined });
  }
  const truncated = problems.length > MAX_PROBLEMS;
  return { ok: problems.length === 0, problems: problems.slice(0, MAX_PROBLEMS), truncated };
}

/** No write keeps such an index up, and a later declaration would take it for built. */
function undeclared(catalog: Catalog, owner: string, attached: readonly string[]): string[] {
  const declared = new Set(
    partsOf(declarationsIn(catalog, owner)).map((part: Part) => attachedName(owner, ...part)),
  );
  return attached
    .filter((name: string): boolean => !declared.has(name) && catalog.find(name) !== undefined)
    .map((name: string): string => `${labelOf(name)} is not declared`);
}

/** The first thing that is wrong with each attached collection, as sentences. */
function disagreements(collection: AttachedCollection): string[] {
  const found: string[] = [];
  const audit = (name: string, work: () => string | undefined): void => {
    const problem = work();
    if (problem !== undefined) found.push(`${labelOf(name)}: ${problem}`);
  };
  for (const index of collection.indexes) {
    const canCompute = collection.attachments.keyFunction(index.layout) !== undefined;
    audit(index.layout.name, () => (canCompute ? auditIndex : auditLinks)(collection, index));
  }
  const { deadlines, attachments } = collection;
  if (deadlines !== undefined) {
    audit(attachedName(attachments.owner.name, 'deadlines'), () =>
      auditDeadlines(collection, deadlines),
    );
  }
  return found;
}

/** If every entry that is due is there, and there are no more, the index is exactly right. */
function auditIndex(
  collection: AttachedCollection,
  { layout, stored }: BuiltIndex,
): string | undefined {
  let dueCount = 0;
  for (const [primary, value] of collection.records()) {
    for (const entry of collection.entriesIn(layout, primary, value)) {
      const leaf = stored.find(spanOf(entry));
      dueCount++;
      if (leaf && equalBytes(layout.primaryAt(stored, leaf, stored.foundIndex), primary)) continue;
      return `it lacks an entry for the key ${renderValue(indexKeyOf(spanOf(entry)))}`;
    }
  }
  return dueCount === stored.size
    ? undefined
    : `it has ${stored.size} entries instead of ${dueCount}`;
}

/** All that can be said without the function or the codec. */
function auditLinks(collection: AttachedCollection, index: BuiltIndex): string | undefined {
  const view = new IndexView(collection, index);
  const cursor = index.stored.entries.cursor();
  for (let position = 0; position < index.stored.size; position++) {
    const record = view.recordAt(cursor.moveTo(position).leaf, cursor.index);
    if (isMissing(collection.stored, record)) return `entry ${position} is for a missing key`;
  }
  return undefined;
}

function auditDeadlines({ stored }: AttachedCollection, deadlines: Deadlines): string | undefined {
  const { byKey, schedule } = deadlines;
  for (let position = 0; position < schedule.size; position++) {
    const [record, deadlineMs] = deadlines.at(position);
    if (deadlines.of(record) !== deadlineMs)
      return `entry ${position} of the schedule has another time`;
    if (isMissing(stored, record)) return `entry ${position} of the schedule is for a missing key`;
  }
  return byKey.size === schedule.size
    ? undefined
    : `${schedule.size} of ${byKey.size} are scheduled`;
}

/** Where the comparator is not at hand, nothing can be looked up, and the key is taken on trust. */
export function isMissing(stored: StoredCollection, record: ByteSpan): boolean {
  try {
    return stored.find(record) === undefined;
  } catch (error) {
    if (hasCode(error, 'MISMATCH')) return false;
    throw error;
  }
}
