// What callers bring that the file cannot hold: codecs, comparators, key functions and the time.
import type { Coder, KeyOrder } from '@treering/core';
import { attachedName } from '@treering/kinds';
import type { Catalog, CollectionSpec, Store, StoredCollection } from '@treering/store';
import type { Declarations, KeyFunction } from './declarations';

const ENCODING_FIELDS = [
  'kind',
  'keyCodec',
  'valueCodec',
  'customKeyOrder',
  'customValueOrder',
  'compress',
] as const;

/** The time by which entries have expired or not. */
export interface Clock {
  readonly timeMs: number;
}

/** A collection as a caller has opened it. */
export interface Owner {
  readonly name: string;
  readonly valueCoder: Coder<unknown>;
  resolve(catalog: Catalog, clock: Clock): StoredCollection;
}

/** The file holds no code, so all handles of one `open()` share what any of them has brought. */
export class Supplies {
  static readonly #all = new WeakMap<Store, Supplies>();
  /** By the name of the collection. They have its codecs. */
  readonly owners: Map<string, Owner> = new Map();
  /** By the stored name of the index. */
  readonly functions: Map<string, ReadonlyMap<number, KeyFunction>> = new Map();
  /** The comparators, by the name of the collection, for the check to borrow. */
  readonly orders: Map<string, { spec: CollectionSpec; order: KeyOrder }> = new Map();
  /** Told of each collection that is seen to have deadlines. */
  onExpiring: ((name: string) => void) | undefined = undefined;

  static of(store: Store): Supplies {
    let supplies = Supplies.#all.get(store);
    if (supplies === undefined) Supplies.#all.set(store, (supplies = new Supplies()));
    return supplies;
  }

  orderOf(name: string, stored: CollectionSpec): KeyOrder | undefined {
    const known = this.orders.get(name);
    return known && isSameEncoding(known.spec, stored) ? known.order : undefined;
  }

  /**
   * The renaming may be rolled back, so the old name keeps its functions. So does the new one, if
   * it had the same. Where it had others, or may have, neither can be trusted until given again.
   */
  rename(from: string, to: string, { indexes, ttlMs }: Declarations, store: Store): void {
    const wasTaken = store.latestCatalog().find(to) !== undefined;
    for (const { name, version } of indexes) {
      const keyOf = this.functions.get(attachedName(from, 'index', name))?.get(version);
      const versions = new Map(this.functions.get(attachedName(to, 'index', name)));
      const isClear = versions.has(version) ? versions.get(version) === keyOf : !wasTaken;
      if (isClear && keyOf !== undefined) versions.set(version, keyOf);
      else versions.delete(version);
      this.functions.set(attachedName(to, 'index', name), versions);
    }
    if (ttlMs !== undefined) this.onExpiring?.(to);
  }
}

export function isSameEncoding(a: CollectionSpec, b: CollectionSpec): boolean {
  return ENCODING_FIELDS.every((field): boolean => a[field] === b[field]);
}
