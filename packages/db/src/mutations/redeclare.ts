// Changes to which indexes and deadlines a collection has.
import { codecs, spanOf } from '@treering/core';
import { attachedName } from '@treering/kinds';
import type { StoreTransaction } from '@treering/store';
import type { AttachedCollection, BuiltIndex } from '../attached/attached';
import {
  attachedSpec,
  type Declarations,
  DECLARATIONS_KEY,
  declarationsIn,
  declarationsToJson,
  isSameIndex,
} from '../attached/declarations';
import { IndexLayout } from '../attached/index-layout';
import type { Clock, Owner } from '../attached/supplies';
import { AttachedEdits } from './attached-edits';
import { IndexFiller } from './index-filler';

/**
 * Stores a collection's declarations, and drops the indexes that they change or lack. Then it builds
 * those named in `wanted` that are not built, if this handle can. It needs a savepoint around it.
 */
export function redeclare(
  transaction: StoreTransaction,
  owner: Owner,
  clock: Clock,
  next: Declarations,
  wanted: readonly string[],
): void {
  const { catalog } = transaction;
  const drop = (name: string): void => {
    const stored = catalog.find(name);
    if (stored !== undefined) transaction.drop(name, stored);
  };
  for (const index of declarationsIn(catalog, owner.name).indexes) {
    if (!next.indexes.some((other) => isSameIndex(index, other)))
      drop(attachedName(owner.name, 'index', index.name));
  }
  const name = attachedName(owner.name, 'declarations');
  drop(name);
  if (next.ttlMs === undefined && next.indexes.length === 0) return;
  const declared = transaction.create(name, attachedSpec('tree', codecs.bytes.id, codecs.json.id));
  transaction.set(declared, DECLARATIONS_KEY, spanOf(codecs.json.encode(declarationsToJson(next))));
  if (next.ttlMs !== undefined) requireDeadlines(transaction, owner.name);

  const collection = owner.resolve(catalog, clock) as AttachedCollection;
  const layouts = next.indexes
    .filter((index): boolean => wanted.includes(index.name))
    .map((index): IndexLayout => new IndexLayout(owner.name, index))
    .filter((layout) => !catalog.find(layout.name) && collection.attachments.keyFunction(layout));
  // An expired record must not hold a unique key, yet every stored record needs its entries.
  if (collection.deadlines?.expiredCount && layouts.some(({ declaration }) => declaration.unique)) {
    new AttachedEdits(transaction, collection).sweep(Infinity);
  }
  if (layouts.length > 0) build(transaction, collection, layouts);
}

/** Creates whichever of the two collections is missing. */
function requireDeadlines(transaction: StoreTransaction, owner: string): void {
  const specs = [
    [attachedName(owner, 'deadlines'), attachedSpec('tree', codecs.bytes.id, codecs.bytes.id)],
    [attachedName(owner, 'schedule'), attachedSpec('treeSet', codecs.bytes.id, '')],
  ] as const;
  for (const [name, spec] of specs)
    if (!transaction.catalog.find(name)) transaction.create(name, spec);
}

function build(
  transaction: StoreTransaction,
  collection: AttachedCollection,
  layouts: readonly IndexLayout[],
): void {
  const scratch = collection.attachments.store.scratchFile();
  try {
    const indexes = layouts.map((layout: IndexLayout): BuiltIndex => ({
      layout,
      stored: transaction.create(layout.name, layout.specFor(collection.spec)),
    }));
    const filler = new IndexFiller(collection, indexes, scratch);
    for (const [primary, value] of collection.records()) filler.add(primary, value);
    filler.finish(transaction);
  } finally {
    scratch.close();
  }
}
