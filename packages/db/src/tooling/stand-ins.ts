// For tools, which must handle any collection without having its owner's codecs.

import { builtInCodec, type Codec, codecs } from '@treering/core';
import { type Catalog, type CollectionSpec, FORMAT_VERSION } from '@treering/store';
import type { Database, Snapshot, Transaction } from '../api/database';
import { scopeOf } from '../scopes/owner';
import { type Scope, WHOLE_CATALOG } from '../scopes/scope';

export interface FileFacts {
  readonly formatVersion: number;
  readonly fileBytes: number;
  readonly pageBytes: number;
  readonly keepRevisions: number;
  readonly encrypted: boolean;
}

/** Takes each new key for the highest, so that entries added in their stored order keep it. */
export const APPEND_ORDER = (): number => 1;

/** The built-in codec with this id, or one that passes the bytes through under it. */
export function standInCodec(id: string, compare?: () => number): Codec<unknown> {
  const codec = builtInCodec(id) ?? { ...(codecs.bytes as Codec<unknown>), id };
  return compare === undefined ? codec : { ...codec, compare };
}

export function specOf(
  place: Database | Snapshot | Transaction,
  name: string,
): CollectionSpec | undefined {
  return scopeBehind(place).read(WHOLE_CATALOG, (catalog: Catalog) => catalog.find(name)?.spec);
}

export function fileFactsOf(db: Database): FileFacts {
  const { manager } = scopeBehind(db);
  const { pageBytes, keepRevisions, keyInfo } = manager.latest();
  return {
    formatVersion: FORMAT_VERSION,
    fileBytes: manager.device.size(),
    pageBytes,
    keepRevisions,
    encrypted: keyInfo !== undefined,
  };
}

export function scopeBehind(place: Database | Snapshot | Transaction): Scope {
  const scope = scopeOf(place);
  if (scope === undefined) throw new Error('this is not a database, a snapshot or a transaction');
  return scope;
}
