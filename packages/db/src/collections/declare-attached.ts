// Opening a tree or a hash map with indexes or expiry.
import { coderFor, compareKeys, renderValue, TreeringError, UNKNOWN_ORDER } from '@treering/core';
import { attachedName, isAttached, labelOf, standInCodec } from '@treering/kinds';
import type { Catalog, CollectionSpec, Store, StoredCollection } from '@treering/store';
import { requireName } from '../api/arguments';
import type { MapOptions } from '../api/maps';
import { AttachedCollection } from '../attached/attached';
import {
  type Declarations,
  declarationsIn,
  declaredBy,
  type IndexDeclaration,
  isSameIndex,
  type KeyFunction,
} from '../attached/declarations';
import { isSameEncoding, type Owner, Supplies } from '../attached/supplies';
import type { Mutations } from '../mutations/mutations';
import { Connection } from '../session/connection';
import { type Scope, WHOLE_CATALOG } from '../session/scope';
import { Binding } from './binding';
import { declare } from './declare';

/** Creates the collection if it is missing, and brings what is stored in line with the options. */
export function bindMap<K, V>(
  scope: Scope,
  kind: 'tree' | 'hashMap',
  name: string,
  options: MapOptions<K, V> | undefined,
): Binding<K, V> {
  const bind = (place: Scope): Binding<K, V> =>
    new Binding(place.store, declare(place, kind, name, options));
  const given = options && {
    indexes: givenOption(options, 'indexes'),
    ttlMs: givenOption(options, 'ttlMs'),
  };
  if (given?.indexes === undefined && given?.ttlMs === undefined) {
    const binding = bind(scope);
    // The sweeper and the check borrow a codec from whoever has resolved the collection with it.
    if (options?.key ?? options?.value) scope.read(binding, (): void => {});
    return binding;
  }

  requireName(name, 'a collection');
  const [wanted, functions] = declaredBy(given);
  const known = Supplies.of(scope.store).functions;
  const before = new Map<string, ReadonlyMap<number, KeyFunction>>();
  for (const [index, keyOf] of functions) {
    const indexName = attachedName(name, 'index', index.name);
    before.set(indexName, known.get(indexName) ?? new Map());
    known.set(indexName, new Map(before.get(indexName)).set(index.version, keyOf));
  }
  const attach = (place: Scope): Binding<K, V> => {
    const binding = bind(place);
    if (place.read(WHOLE_CATALOG, (catalog: Catalog) => differs(catalog, name, wanted))) {
      if (!place.canWrite) throw cannotDeclare(name);
      declareAttached(place, binding, wanted);
    }
    place.read(binding, (): void => {});
    return binding;
  };
  try {
    // A new collection and its declarations are one commit.
    const isNew =
      scope.canWrite && scope.read(WHOLE_CATALOG, (catalog: Catalog) => !catalog.find(name));
    return isNew && scope instanceof Connection ? scope.transact(attach) : attach(scope);
  } catch (error) {
    for (const [indexName, versions] of before) known.set(indexName, versions);
    throw error;
  }
}

/** Adds to what is stored. Another writer may have had its turn since any earlier look. */
export function declareAttached(scope: Scope, owner: Owner, wanted: Declarations): void {
  scope.write(WHOLE_CATALOG, (catalog: Catalog, mutations: Mutations): void => {
    if (!differs(catalog, owner.name, wanted)) return;
    const stored = declarationsIn(catalog, owner.name);
    const names = wanted.indexes.map(({ name }: IndexDeclaration): string => name);
    const kept = stored.indexes.filter(({ name }: IndexDeclaration) => !names.includes(name));
    const indexes = [...kept, ...wanted.indexes].sort((a, b) => compareKeys(a.name, b.name));
    mutations.redeclare(owner, scope, { ttlMs: wanted.ttlMs ?? stored.ttlMs, indexes }, names);
  });
}

export function dropIndex(scope: Scope, owner: Owner, name: string): boolean {
  requireName(name, 'an index');
  return scope.write(WHOLE_CATALOG, (catalog: Catalog, mutations: Mutations): boolean => {
    owner.resolve(catalog, scope);
    const stored = declarationsIn(catalog, owner.name);
    const indexes = stored.indexes.filter((index: IndexDeclaration) => index.name !== name);
    if (indexes.length === stored.indexes.length) return false;
    mutations.redeclare(owner, scope, { ...stored, indexes }, []);
    return true;
  });
}

/** For work that nobody asked for by name. It has the codecs that a caller brought, or stand-ins. */
export function ownerFor(store: Store, name: string, spec: CollectionSpec): Owner {
  const known = Supplies.of(store).owners.get(name);
  if (known instanceof Binding && isSameEncoding(known.spec, spec)) return known;
  const keyCoder = coderFor(standInCodec(spec.keyCodec));
  const binding = new Binding(store, {
    name,
    spec,
    keyCoder,
    valueCoder: coderFor(standInCodec(spec.valueCodec)),
  });
  if (spec.customKeyOrder) binding.order = UNKNOWN_ORDER;
  return binding;
}

/** The users' collections, without what is attached to them or has expired. */
export function listed(catalog: Catalog, scope: Scope): [string, StoredCollection][] {
  const all = [...catalog.collections()];
  if (!catalog.hasAttached) return all;
  return all
    .filter(([name]: [string, StoredCollection]): boolean => !isAttached(name))
    .map(([name, stored]: [string, StoredCollection]) => [
      name,
      expiringIn(catalog, scope, name) ?? stored,
    ]);
}

/** The collection of that name, if it has deadlines. */
export function expiringIn(
  catalog: Catalog,
  scope: Scope,
  name: string,
): AttachedCollection | undefined {
  const stored = catalog.find(attachedName(name, 'deadlines')) && catalog.find(name);
  const collection = stored && ownerFor(scope.store, name, stored.spec).resolve(catalog, scope);
  return collection instanceof AttachedCollection ? collection : undefined;
}

/** Whether anything must be stored or built. An outdated program must not undo a newer one's index. */
function differs(catalog: Catalog, owner: string, wanted: Declarations): boolean {
  const stored = declarationsIn(catalog, owner);
  let isDifferent = wanted.ttlMs !== undefined && wanted.ttlMs !== stored.ttlMs;
  for (const index of wanted.indexes) {
    const name = attachedName(owner, 'index', index.name);
    const old = stored.indexes.find(
      (other: IndexDeclaration): boolean => other.name === index.name,
    );
    if (old !== undefined && index.version < old.version) {
      throw new TreeringError(
        'MISMATCH',
        `${labelOf(name)} is of version ${old.version}, not ${index.version}; declare that or a higher one`,
      );
    }
    isDifferent ||= !isSameIndex(index, old) || catalog.find(name) === undefined;
  }
  return isDifferent;
}

function cannotDeclare(name: string): TreeringError {
  return new TreeringError(
    'MISMATCH',
    `the collection ${renderValue(name)} has other indexes or another ttlMs, and this handle cannot ` +
      'write; leave them out to use the stored ones',
  );
}

/** What a library has added to `Object.prototype` is no option. */
function givenOption<T extends object, N extends keyof T>(options: T, name: N): T[N] | undefined {
  return name in Object.prototype && !Object.hasOwn(options, name) ? undefined : options[name];
}
