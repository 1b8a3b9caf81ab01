// What check and salvage must know of indexes and deadlines, beyond their being collections.
import {
  type ByteSpan,
  ByteWriter,
  equalBytes,
  hasCode,
  RangeWalk,
  renderValue,
  spanOf,
  WHOLE_RANGE,
} from '@treering/core';
import { attachedName, isAttached, labelOf, ownerOf } from '@treering/kinds';
import type { Catalog, StoredCollection, StoreTransaction } from '@treering/store';
import {
  type CheckResult,
  MAX_PROBLEMS,
  type Problem,
  type SalvagedCollection,
  type SalvageReport,
} from '@treering/upkeep';
import { AttachedCollection, type BuiltIndex, type Clock, IndexView } from './attached/attached';
import { type Deadlines, scheduleKey } from './attached/deadlines';
import { declarationsIn, NOTHING_DECLARED, ownersIn } from './attached/declarations';
import { indexKeyOf } from './attached/index-layout';
import { ownerFor } from './collections/declare-attached';
import { renderFailure } from './collections/display';
import { NO_VALUE } from './mutations/attached-edits';
import type { Mutations } from './mutations/mutations';
import { type Scope, WHOLE_CATALOG } from './session/scope';

/**
 * Compares the latest revision's indexes and deadlines with their collections. Their pages are
 * audited as any are.
 */
export function checkAttached(scope: Scope): CheckResult {
  const { store } = scope;
  const problems: Problem[] = [];
  const audit = (catalog: Catalog, name: string): string[] => {
    const stored = catalog.find(name);
    const collection = stored && ownerFor(store, name, stored.spec).resolve(catalog, scope);
    if (collection instanceof AttachedCollection) return disagreements(collection);
    return [`${labelOf(name)} or its declarations are missing, though something is attached to it`];
  };
  const auditAll = (catalog: Catalog): void => {
    for (const collection of ownersIn(catalog)) {
      let messages: string[];
      try {
        messages = audit(catalog, collection);
      } catch (error) {
        if (hasCode(error, 'EXPIRED') || hasCode(error, 'IO')) throw error;
        messages = [
          `${labelOf(collection)} cannot be compared with what is attached to it: ${renderFailure(error)}`,
        ];
      }
      for (const message of messages)
        problems.push({ kind: 'structure', message, collection, page: 0, revision: undefined });
    }
  };
  if (store.hasAttached) store.readPinned(auditAll);
  const truncated = problems.length > MAX_PROBLEMS;
  return { ok: problems.length === 0, problems: problems.slice(0, MAX_PROBLEMS), truncated };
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
function isMissing(stored: StoredCollection, record: ByteSpan): boolean {
  try {
    return stored.find(record) === undefined;
  } catch (error) {
    if (hasCode(error, 'MISMATCH')) return false;
    throw error;
  }
}

/**
 * Salvage copies each tree by itself, so after a loss they may disagree. This makes what is attached
 * follow its collection again, and returns a report that names only the users' collections.
 */
export function mendAttached(
  scope: Scope,
  copy: StoreTransaction,
  report: SalvageReport,
): SalvageReport {
  const warnings = [...report.warnings];
  for (const owner of ownersIn(copy.catalog)) {
    const parts = report.collections.filter(
      ({ name }: SalvagedCollection) => ownerOf(name) === owner,
    );
    const harmed = parts.filter(
      ({ losses, olderRevision }) => losses.length > 0 || olderRevision !== undefined,
    );
    // A commit that is lost from the log may have reached some of the trees and not others.
    const mayDisagree = report.lostCollections.length > 0 || report.warnings.length > 0;
    if (harmed.length === 0 && !mayDisagree) continue;
    for (const { name } of harmed)
      if (isAttached(name)) warnings.push(`Part of ${labelOf(name)} was lost.`);
    warnings.push(...mend(scope, copy, owner));
  }
  return {
    ...report,
    collections: report.collections.filter(({ name }) => !isAttached(name)),
    warnings,
  };
}

function* mend(scope: Scope, copy: StoreTransaction, name: string): Generator<string, void> {
  const { catalog } = copy;
  const stored = catalog.find(name);
  const isDeclared = catalog.find(attachedName(name, 'declarations'))?.size;
  const declarations = isDeclared ? declarationsIn(catalog, name) : NOTHING_DECLARED;
  const deadlinesName = attachedName(name, 'deadlines');
  const keepsDeadlines = stored !== undefined && declarations.ttlMs !== undefined;
  for (const [other, collection] of [...catalog.collections()]) {
    const stays =
      !isAttached(other) || ownerOf(other) !== name || (keepsDeadlines && other === deadlinesName);
    if (!stays) copy.drop(other, collection);
  }
  if (stored === undefined) return;
  if (declarations === NOTHING_DECLARED)
    return yield `The indexes and expiry of ${labelOf(name)} are lost.`;

  const owner = ownerFor(scope.store, name, stored.spec);
  const declare = (wanted: string[]): void =>
    scope.write(WHOLE_CATALOG, (_: Catalog, mutations: Mutations) =>
      mutations.redeclare(owner, BEFORE_ALL, declarations, wanted),
    );
  declare([]);
  const { deadlines } = owner.resolve(catalog, BEFORE_ALL) as AttachedCollection;
  if (deadlines !== undefined) reschedule(copy, stored, deadlines);
  for (const index of declarations.indexes) {
    try {
      declare([index.name]);
    } catch (error) {
      // Entries from earlier revisions may clash with later ones.
      if (!hasCode(error, 'CONSTRAINT') && !hasCode(error, 'INVALID')) throw error;
      yield `An index could not be built: ${error.message}.`;
    }
    const indexName = attachedName(name, 'index', index.name);
    if (!catalog.find(indexName))
      yield `A program must declare ${labelOf(indexName)} again, to build it.`;
  }
}

/** By this clock nothing has expired, so mending sweeps nothing. */
const BEFORE_ALL: Clock = { timeMs: -1 };

/** Fills the empty schedule from the deadlines whose entries were saved, and drops the others. */
function reschedule(copy: StoreTransaction, stored: StoredCollection, deadlines: Deadlines): void {
  const walk = new RangeWalk(WHOLE_RANGE, true);
  for (let at; (at = walk.next(deadlines.byKey.entries));) {
    const record = at.leaf.keyInto(at.index, new ByteWriter());
    if (isMissing(stored, record)) copy.delete(deadlines.byKey, record);
    else copy.set(deadlines.schedule, scheduleKey(deadlines.of(record), record), NO_VALUE);
  }
}
