// Bringing back an earlier revision as a new commit.
//
// Pointing the new header at the old root would make replaced pages live a second time, which no
// record of births and deaths could express. So what has been replaced since is written anew.

import { corrupt, diffTrees, type Node } from '@treering/core';
import { type CopyRules, copyTree } from '../graph/copier';
import { Reference, walkTree } from '../graph/walker';
import type { LoggedRoot } from '../log/replay';
import { PageSet } from '../pages/geometry';
import { rootOf } from '../pages/root';
import { CatalogTree, collectionNameAt, type OpenCollection } from '../revisions/catalog';
import type { PageTransaction } from './page-transaction';

/** Gives a transaction that has changed nothing yet the collections of `target`, which is pinned. */
export function restoreCatalog(transaction: PageTransaction, target: LoggedRoot): void {
  const { nodes } = transaction.catalog;
  const { draft } = transaction;
  // A record's life has no gaps. One that is live now and was born by the target's commit was thus
  // live in that commit too, with everything under it, and stays where it is.
  const shared = new PageSet();
  let awaitingParents = 0;
  const rules: CopyRules = {
    keeps({ page }: Reference): boolean {
      if (shared.has(page)) awaitingParents--;
      return shared.has(page);
    },
    moves: (): boolean => true,
    onNode: (copy: Node): void => draft.storeNow(copy),
  };
  const changed = writtenSince(transaction, target);

  // All are retired before any is copied, as a rename moves shared records from name to name.
  for (const name of changed.keys()) {
    const current = transaction.catalog.find(name);
    if (current === undefined) continue;
    for (const record of walkTree(nodes, rootOf(current.tree))) {
      if (record.address.birth <= target.sequence) {
        if (shared.add(record.page)) awaitingParents++;
        continue;
      }
      if (record.address.hasLinks) record.enter();
      draft.retireRecord(record.address);
    }
    current.tree.root = undefined;
    transaction.drop(name, current);
  }
  for (const [name, wanted] of changed) {
    if (wanted === undefined) continue;
    const { spec, shapes, overlay } = wanted;
    const { root } = wanted.header;
    const restored = transaction.create(name, spec);
    restored.tree.root =
      root && (copyTree(new Reference(nodes, 'node', root), draft, rules) ?? nodes.tree(root).root);
    restored.shapes = shapes;
    if (overlay !== undefined) transaction.merge(restored, overlay);
  }
  // A record taken for shared that the target never linked to would leak.
  if (awaitingParents === 0) return;
  throw corrupt(
    `the revisions of ${nodes.records.device.name} disagree about the pages that they share, ` +
      'so nothing was restored. Run db.check()',
  );
}

/** The names that have been written to since `target`, each with the collection that it had then. */
function writtenSince(
  { base, catalog: latest }: PageTransaction,
  target: LoggedRoot,
): Map<string, OpenCollection | undefined> {
  const { nodes, algorithmOf } = latest;
  const wanted = new CatalogTree(nodes, algorithmOf, target);
  const names = [base, target].flatMap(({ logged }: LoggedRoot) => [
    ...(logged?.overlays.keys() ?? []),
  ]);
  for (const { before, after } of diffTrees(latest.tree, wanted.tree)) {
    const entry = after ?? before;
    if (entry) names.push(collectionNameAt(entry.leaf, entry.index));
  }
  // Compaction gives a collection a new root but leaves its revision, and need not be undone.
  const changed = names.filter(
    (name: string) => latest.find(name)?.revision !== wanted.find(name)?.revision,
  );
  return new Map(changed.map((name: string) => [name, wanted.find(name)]));
}
