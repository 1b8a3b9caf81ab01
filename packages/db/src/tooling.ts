// For tools, which must handle any collection without having its owner's codecs.

import { invalid } from '@treering/core';
import {
  type Catalog,
  type CollectionSpec,
  defaultHost,
  type Permissions,
  type StoreTransaction,
} from '@treering/store';
import {
  type CreateCopy,
  type FileFacts,
  gatherFileFacts,
  salvageFile,
  type SalvageOptions,
  type SalvageReport,
} from '@treering/upkeep';
import type { Database, OpenOptions, Snapshot, Transaction } from './api/database';
import { mendAttached } from './attached-salvage';
import {
  declarationsFromJson,
  declarationsIn,
  type DeclarationsJson,
  declarationsToJson,
} from './attached/declarations';
import { declareAttached, ownerFor } from './collections/declare-attached';
import { openOn } from './open';
import { type Scope, scopeOf, WHOLE_CATALOG } from './session/scope';

export function specOf(
  place: Database | Snapshot | Transaction,
  name: string,
): CollectionSpec | undefined {
  return scopeBehind(place).read(WHOLE_CATALOG, (catalog: Catalog) => catalog.find(name)?.spec);
}

/** As JSON: a collection's `ttlMs` and `indexes`, where it has them. */
export function declarationsOf(
  place: Database | Snapshot | Transaction,
  name: string,
): DeclarationsJson {
  return declarationsToJson(
    scopeBehind(place).read(WHOLE_CATALOG, (catalog: Catalog) => declarationsIn(catalog, name)),
  );
}

/** The reverse. An index that needs its owner's code is declared, and built when the owner opens it. */
export function declareFromJson(tx: Transaction, name: string, json: unknown): void {
  const [scope, spec] = [scopeBehind(tx), specOf(tx, name)];
  if (spec?.kind !== 'tree' && spec?.kind !== 'hashMap')
    throw invalid('only a tree or a hashMap has indexes or expiry');
  declareAttached(scope, ownerFor(scope.store, name, spec), declarationsFromJson(json));
}

export function fileFactsOf(db: Database): FileFacts {
  return gatherFileFacts(scopeBehind(db).store);
}

/** `createCopy` makes an empty database with these options, and keeps it if `fill` succeeds. */
export function salvage(
  path: string,
  createCopy: (
    options: OpenOptions,
    fill: (copy: Database) => Promise<SalvageReport>,
  ) => Promise<SalvageReport>,
  options?: SalvageOptions,
): Promise<SalvageReport> {
  const create: CreateCopy = (settings, fill) =>
    createCopy(settings, (copy: Database) =>
      copy.writeAsync(async (tx: Transaction): Promise<SalvageReport> => {
        const scope = scopeBehind(tx);
        const transaction = scope.store.writer?.transaction as StoreTransaction;
        return mendAttached(scope, transaction, await fill(transaction));
      }),
    );
  return salvageFile(defaultHost, path, create, options);
}

function scopeBehind(place: Database | Snapshot | Transaction): Scope {
  const scope = scopeOf(place);
  if (scope === undefined) throw new Error('this is not a database, a snapshot or a transaction');
  return scope;
}

/**
 * Builds a database in a temporary file, which appears at `path` only if `fill` succeeds. It takes
 * the place of any file that is there, so `beforeAppearing` has a last chance to object. A copy is given
 * the permissions of its `source`.
 */
export async function createAtomically<T>(
  path: string,
  options: OpenOptions,
  fill: (db: Database) => T | Promise<T>,
  beforeAppearing: () => void,
  source?: Permissions,
): Promise<T> {
  const staged = defaultHost.stageFile(path, source);
  try {
    const db = openOn({ device: staged.device }, options);
    let result: T;
    try {
      result = await fill(db);
    } finally {
      db.close();
    }
    beforeAppearing();
    staged.publish();
    return result;
  } finally {
    staged.discard();
  }
}

/** Writes any file from start to end. It appears at `path`, durably, only if `fill` succeeds. */
export async function writeAtomically(
  path: string,
  fill: (append: (bytes: Uint8Array) => void) => Promise<void>,
  source?: Permissions,
): Promise<void> {
  const staged = defaultHost.stageFile(path, source);
  let offset = 0;
  try {
    await fill((bytes: Uint8Array): void => {
      staged.device.write(bytes, offset);
      offset += bytes.length;
    });
    staged.publish();
  } finally {
    staged.discard();
  }
}
