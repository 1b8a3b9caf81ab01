// What salvage must know of indexes and deadlines, beyond their being collections.
import { ByteWriter, hasCode, RangeWalk, WHOLE_RANGE } from '@treering/core';
import { attachedName, isAttached, labelOf, ownerOf } from '@treering/kinds';
import type { Catalog, StoredCollection, StoreTransaction } from '@treering/store';
import type { SalvagedCollection, SalvageReport } from '@treering/upkeep';
import { isMissing } from './attached-check';
import type { AttachedCollection } from './attached/attached';
import { type Deadlines, scheduleKey } from './attached/deadlines';
import { declarationsIn, NOTHING_DECLARED, ownersIn } from './attached/declarations';
import type { Clock } from './attached/supplies';
import { ownerFor } from './collections/declare-attached';
import { NO_VALUE } from './mutations/attached-edits';
import type { Mutations } from './mutations/mutations';
import { type Scope, WHOLE_CATALOG } from './session/scope';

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
