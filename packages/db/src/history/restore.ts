import { invalid } from '@treering/core';
import { restoreCatalog, type StoreTransaction } from '@treering/store';
import type { Connection } from '../scopes/connection';
import { WHOLE_CATALOG } from '../scopes/scope';
import { pinRevision } from './revisions';

/** Commits the collections of an earlier revision. If none has changed since, nothing is committed. */
export function restoreRevision(connection: Connection, wanted: number | string): void {
  if (wanted === undefined) throw invalid('db.restore() takes a revision or the name of a tag');
  connection.write(WHOLE_CATALOG, (_: unknown, transaction: StoreTransaction): void => {
    const pin = pinRevision(connection, 'private', wanted);
    try {
      restoreCatalog(transaction, pin.root);
    } finally {
      connection.manager.pins.release(pin);
    }
  });
}
