import {
  type ByteSpan,
  HASH_BYTES,
  invalid,
  type Node,
  type Payload,
  readUint32,
  requireKnownOptions,
} from '@treering/core';
import { beginKey, HashAlgorithm, requireHashOptions, sealKey } from '@treering/htree';
import {
  type CollectionSpec,
  platform,
  type StoredCollection,
  type StoreTransaction,
} from '@treering/store';
import type { HashMapOptions } from '../../api/hashed';
import type { Scope } from '../../scopes/scope';
import { Binding } from '../binding';
import { type Declaration, declare, type KindRules } from '../declare';

/** `declare` for the kinds that are H-trees. */
export function declareHashed<K, V>(
  scope: Scope,
  rules: KindRules,
  name: string,
  options: HashMapOptions<K, V> = {},
): Declaration<K, V> {
  options = requireKnownOptions(options, rules.optionNames, `the options of a ${rules.kind}`);
  requireHashOptions(options, `a ${rules.kind}`);
  const { hashSeed, bucketEntries } = options;
  return declare(scope, rules, name, options, (stored: CollectionSpec | undefined) => ({
    hashSeed: hashSeed ?? stored?.hashSeed ?? readUint32(platform.randomBytes(HASH_BYTES), 0),
    capacity: bucketEntries ?? stored?.capacity ?? 0,
  }));
}

/**
 * Keeps each key behind its hash, in an H-tree. The seed and the bucket limit are read from the
 * collection at each call, since the name may have passed to one that has others.
 */
export class HashBinding<K, V> extends Binding<K, V> {
  override encodeKey({ spec }: StoredCollection, key: K): ByteSpan {
    return sealKey(this.appendKey(key, beginKey(this.keyBuffer())), spec.hashSeed);
  }

  override keyAt(leaf: Node, index: number): K {
    const { bytes, length } = this.storedKeyAt(leaf, index);
    return this.decode(this.keyCoder, bytes, HASH_BYTES, length);
  }

  override find({ tree, spec }: StoredCollection, key: ByteSpan): Node | undefined {
    return new HashAlgorithm(spec.capacity).find(tree, key);
  }

  override storePayload(
    { tree, spec }: StoredCollection,
    transaction: StoreTransaction,
    key: ByteSpan,
    payload: Payload,
  ): boolean {
    return new HashAlgorithm(spec.capacity).put(transaction, tree, key, payload);
  }

  override erase(
    { tree, spec }: StoredCollection,
    transaction: StoreTransaction,
    key: ByteSpan,
  ): boolean {
    return new HashAlgorithm(spec.capacity).remove(transaction, tree, key);
  }
}

/** A range that was quietly ignored would give the caller every entry. */
export function refuseRange(range: undefined): void {
  if (range === undefined) return;
  throw invalid('a hashed collection has no order, so it takes no range; use a tree or a treeSet');
}
