// The calls of a tree and a hash map that concern deadlines.
import {
  absentIfTooLarge,
  type ByteSpan,
  invalid,
  renderValue,
  requireKnownOptions,
} from '@treering/core';
import type { StoredCollection } from '@treering/store';
import type { ExpiryOptions } from '../api/indexes';
import { AttachedCollection } from '../attached/attached';
import { optionalTtl } from '../attached/declarations';
import type { Mutations } from '../mutations/mutations';
import type { Scope } from '../session/scope';
import type { Binding } from './binding';

/** The deadline that a call's options ask for, if any. */
export function deadlineFor<K, V>(
  { name, store }: Binding<K, V>,
  map: StoredCollection,
  options: ExpiryOptions,
): number | undefined {
  // The key is encoded by now, and a getter that reads must not encode another over it.
  return store.userCode.run(() => askedDeadline(name, map, options));
}

function askedDeadline(
  name: string,
  map: StoredCollection,
  options: ExpiryOptions,
): number | undefined {
  const known = requireKnownOptions(options, ['ttlMs', 'expiresAt'], 'the options of a write');
  const [ttlMs, date] = [optionalTtl(known.ttlMs), known.expiresAt];
  if (ttlMs === undefined && date === undefined) return undefined;
  const { timeMs } = requireExpiring(name, map);
  if (date === undefined) return timeMs + (ttlMs as number);
  if (ttlMs !== undefined) throw invalid('give either ttlMs or expiresAt, not both');
  const isDate = Object.prototype.toString.call(date) === '[object Date]';
  if (isDate && !Number.isNaN(date.getTime())) return date.getTime();
  throw invalid(`expiresAt must be a valid Date, not ${renderValue(date)}`);
}

/** `Infinity` where there is none. A key that is spelt as it was stored needs no comparator. */
export function deadlineOf(map: StoredCollection, key: ByteSpan): number {
  if (!(map instanceof AttachedCollection) || map.deadlines === undefined) return Infinity;
  const deadlineMs = map.deadlines.of(key);
  return deadlineMs < Infinity || !map.spec.customKeyOrder
    ? deadlineMs
    : map.deadlines.of(map.spelt(key));
}

export function expiresAt<K, V>(scope: Scope, binding: Binding<K, V>, key: K): Date | undefined {
  return scope.read(binding, (map: StoredCollection): Date | undefined => {
    let encoded: ByteSpan;
    try {
      encoded = binding.encodeKey(map, key);
    } catch (error) {
      return absentIfTooLarge(error);
    }
    const deadlineMs = deadlineOf(map, encoded);
    return deadlineMs < Infinity && deadlineMs > scope.timeMs ? new Date(deadlineMs) : undefined;
  });
}

export function touch<K, V>(
  scope: Scope,
  binding: Binding<K, V>,
  key: K,
  options: ExpiryOptions = {},
): boolean {
  return scope.write(binding, (stored: StoredCollection, mutations: Mutations): boolean => {
    const map = requireExpiring(binding.name, stored);
    const deadlineMs = deadlineFor(binding, map, options) ?? map.defaultDeadlineMs;
    if (binding.lookUp(map, key) === undefined) return false;
    mutations.setDeadline(map, binding.encodeKey(map, key), deadlineMs);
    return true;
  });
}

function requireExpiring(name: string, map: StoredCollection): AttachedCollection {
  if (map instanceof AttachedCollection && map.deadlines !== undefined) return map;
  throw invalid(
    `nothing in ${renderValue(name)} can expire; open it with a ttlMs, which may be Infinity`,
  );
}
