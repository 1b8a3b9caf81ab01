// An export is JSON Lines:
//
//   {"treering":"export","version":1,"revision":7,"pageBytes":4096,"keepRevisions":0}
//   {"collection":"users","size":1,"kind":"tree","keyCodec":"key","valueCodec":"value"}
//   {"key":"ada","value":{"born":1815}}
//   {"end":true,"collections":1}
//
// A value too long for a line has "parts": n in its place, and n lines {"part":"base64"} follow with
// its encoded bytes. Under a custom order, which import cannot check, an entry has its "position".
// A collection may have "indexes" and "ttlMs", and then an entry may have "expiresAt".

import type { CollectionKind, CollectionSpec } from '@treering/db';
import { newSpec } from '../collections/creation';
import { isHashed, KINDS } from '../collections/open';
import { invalid } from '../errors';
import { quoted } from '../terminal/text';

/** Version 2 adds indexes and expiry. An export without them stays version 1. */
export const EXPORT_VERSION = 2;

export type Fields = Record<string, unknown>;

/** A collection's settings under the names of its options, without those that are not set. */
export function settingsOf(spec: CollectionSpec): Fields {
  const { kind } = spec;
  return {
    kind,
    keyCodec: spec.keyCodec || undefined,
    valueCodec: spec.valueCodec || undefined,
    compress: spec.compress || undefined,
    customKeyOrder: spec.customKeyOrder || undefined,
    customValueOrder: spec.customValueOrder || undefined,
    hashSeed: isHashed(kind) ? spec.hashSeed : undefined,
    [isHashed(kind) ? 'bucketEntries' : 'capacity']: spec.capacity || undefined,
  };
}

/** The reverse of `settingsOf`. */
export function specFrom(settings: Fields): CollectionSpec {
  const kind = settings.kind as CollectionKind;
  if (!KINDS.includes(kind)) throw invalid(`"kind" must be one of ${KINDS.join(', ')}`);
  const base = newSpec({
    kind,
    keyCodec: field(settings, 'keyCodec', 'string'),
    valueCodec: field(settings, 'valueCodec', 'string'),
    compress: field(settings, 'compress', 'boolean'),
  });
  const capacityName = isHashed(kind) ? 'bucketEntries' : kind === 'deque' ? 'capacity' : '';
  const spec: CollectionSpec = {
    ...base,
    customKeyOrder: kind !== 'deque' && field(settings, 'customKeyOrder', 'boolean') === true,
    customValueOrder: kind === 'table' && field(settings, 'customValueOrder', 'boolean') === true,
    hashSeed: field(settings, 'hashSeed', 'number') ?? base.hashSeed,
    capacity: field(settings, capacityName, 'number') ?? 0,
  };
  const understood = settingsOf(spec);
  for (const [name, given] of Object.entries(settings)) {
    if (given !== (understood[name] ?? false))
      throw invalid(`a ${kind} has no setting ${quoted(name)} like that`);
  }
  return spec;
}

interface FieldTypes {
  string: string;
  number: number;
  boolean: boolean;
}

export function field<T extends keyof FieldTypes>(
  fields: Fields,
  name: string,
  type: T,
): FieldTypes[T] | undefined {
  if (fields[name] === undefined || typeof fields[name] === type)
    return fields[name] as FieldTypes[T] | undefined;
  throw invalid(`"${name}" must be a ${type}`);
}

export function countField(fields: Fields, name: string): number {
  const count = fields[name];
  if (typeof count === 'number' && Number.isInteger(count) && count >= 0) return count;
  throw invalid(`"${name}" must be a whole number`);
}

export function isExportHeader(json: unknown): boolean {
  return (json as Fields | null)?.treering === 'export';
}
