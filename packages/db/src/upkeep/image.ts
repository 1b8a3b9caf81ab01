import { equalBytes } from '@treering/core';
import {
  type Device,
  encodeCollectionHeader,
  type RecordManager,
  type StoreTransaction,
  writeImage,
} from '@treering/store';
import { shapesInUse } from './revision-copier';

/** The page-for-page copy behind `toBytes` and `inMemory`. Its entries keep their offsets. */
export function writeTidyImage(manager: RecordManager, target: Device): void {
  writeImage(manager, target, blankUnusedShapes);
}

function blankUnusedShapes(transaction: StoreTransaction): void {
  const { catalog, draft } = transaction;
  for (const name of [...catalog.names()]) {
    const collection = catalog.find(name);
    if (collection === undefined || collection.shapes.length === 0) continue;
    const census = shapesInUse(collection, undefined, []);
    let step = census.next();
    while (!step.done) step = census.next();
    if (equalBytes(step.value, collection.shapes)) continue;
    const header = { ...collection.header, shapes: step.value };
    transaction.putHeader(name, encodeCollectionHeader(header, draft.addressBytes));
  }
}
