import {
  type CollectionInfo,
  type CollectionKind,
  type CollectionSpec,
  type Database,
  type CollectionIndex,
  type Snapshot,
  specOf,
  standInCodec,
  type Transaction,
  TreeringError,
} from '@treering/db';
import { invalid } from '../errors';
import { quoted } from '../terminal/text';
import { type Collection, OrderUnknown } from './collection';
import { IndexCollection } from './indexed';
import {
  DequeCollection,
  HashMapCollection,
  HashSetCollection,
  TableCollection,
  TreeCollection,
  TreeSetCollection,
} from './kinds';

type Place = Database | Snapshot | Transaction;

export const KINDS: readonly CollectionKind[] = [
  'tree',
  'table',
  'hashMap',
  'treeSet',
  'hashSet',
  'deque',
];
const MOST_NAMES_LISTED = 10;

export function isHashed(kind: CollectionKind): boolean {
  return kind === 'hashMap' || kind === 'hashSet';
}

export function isSet(kind: CollectionKind): boolean {
  return kind === 'treeSet' || kind === 'hashSet';
}

export function findCollection(place: Place, name: string): Collection | undefined {
  const spec = specOf(place, name);
  return spec && openCollection(place, name, spec);
}

export function requireCollection(place: Place, name: string): Collection {
  const collection = findCollection(place, name);
  if (collection === undefined) throw noSuchCollection(place, name);
  return collection;
}

/** The collection itself, unless `--index` names one of its indexes. */
export function requireReadable(place: Place, name: string, index: string | undefined): Collection {
  const collection = requireCollection(place, name);
  if (index === undefined) return collection;
  const { map, spec } = collection;
  if (map === undefined) throw invalid(`${quoted(name)} is a ${spec.kind}, which has no indexes`);
  return new IndexCollection(map.index(index) as CollectionIndex<unknown, unknown, unknown>, spec);
}

/** In a transaction, it creates a missing one. `compare` stands in for a custom order. */
export function openCollection(
  place: Place,
  name: string,
  spec: CollectionSpec,
  compare: () => number = (): never => {
    throw new OrderUnknown(name);
  },
): Collection {
  // A snapshot's handles have the writing calls too, and refuse them.
  const source = place as Transaction;
  const key = standInCodec(spec.keyCodec, spec.customKeyOrder ? compare : undefined);
  const value = standInCodec(spec.valueCodec, spec.customValueOrder ? compare : undefined);
  const { compress, hashSeed } = spec;
  const capacity = spec.capacity || undefined;
  const hashing = { hashSeed, bucketEntries: capacity };
  switch (spec.kind) {
    case 'tree':
      return new TreeCollection(source.tree(name, { key, value, compress }), spec);
    case 'table':
      return new TableCollection(source.table(name, { key, value }), spec);
    case 'treeSet':
      return new TreeSetCollection(source.treeSet(name, { key }), spec);
    case 'hashMap':
      return new HashMapCollection(
        source.hashMap(name, { key, value, compress, ...hashing }),
        spec,
      );
    case 'hashSet':
      return new HashSetCollection(source.hashSet(name, { key, ...hashing }), spec);
    case 'deque':
      return new DequeCollection(source.deque(name, { value, compress, capacity }), spec);
  }
}

export function noSuchCollection(place: Place, name: string): TreeringError {
  const names = place.collections().map((info: CollectionInfo): string => quoted(info.name));
  const more = names.length > MOST_NAMES_LISTED ? ' and more' : '';
  const listed = names.slice(0, MOST_NAMES_LISTED).join(', ') || 'none';
  return new TreeringError(
    'NOT_FOUND',
    `there is no collection ${quoted(name)}; the database has ${listed}${more}`,
  );
}
