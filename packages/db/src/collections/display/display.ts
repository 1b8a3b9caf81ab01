// What console.log shows of collections, and of what holds them. None of it throws.

import { renderValue, TreeCursor } from '@treering/core';
import { type Catalog, collectionNameAt, type StoredCollection } from '@treering/store';
import { type Scope, WHOLE_CATALOG } from '../../scopes/scope';
import type { Binding } from '../binding';
import { headline, renderEntry, renderFailure } from './render-entry';

const SHOWN_ENTRIES = 5;
const SHOWN_COLLECTIONS = 10;
const LINE_CHARS = 80;

export function describeCollection<K, V>(scope: Scope, binding: Binding<K, V>): string {
  try {
    return scope.read(binding, (collection: StoredCollection): string => {
      const { tree } = collection;
      const cursor = new TreeCursor(tree);
      const entries: string[] = [];
      for (let position = 0; position < Math.min(tree.size, SHOWN_ENTRIES); position++) {
        const { leaf, index } = cursor.moveTo(position);
        entries.push(renderEntry(binding, collection, leaf, index));
      }
      return `${headline(binding.name, collection)} ${braced(entries, tree.size)}`;
    });
  } catch (error) {
    return `${binding.spec.kind} ${renderValue(binding.name)} ${renderFailure(error)}`;
  }
}

/** A database, a snapshot or a transaction, with its collections. */
export function describeScope(scope: Scope, title: () => string): string {
  try {
    const collections = scope.read(WHOLE_CATALOG, (catalog: Catalog): string => {
      const cursor = new TreeCursor(catalog.tree);
      const lines: string[] = [];
      while (lines.length < Math.min(catalog.tree.size, SHOWN_COLLECTIONS)) {
        const { leaf, index } = cursor.moveTo(lines.length);
        const name = collectionNameAt(leaf, index);
        lines.push(headline(name, catalog.find(name) as StoredCollection));
      }
      return braced(lines, catalog.tree.size);
    });
    return `${title()} ${collections}`;
  } catch (error) {
    return renderFailure(error);
  }
}

function braced(shown: readonly string[], total: number): string {
  if (total === 0) return '{}';
  const items = total > shown.length ? [...shown, `… ${total - shown.length} more`] : shown;
  const line = items.join(', ');
  return line.length <= LINE_CHARS ? `{ ${line} }` : `{\n  ${items.join(',\n  ')}\n}`;
}
