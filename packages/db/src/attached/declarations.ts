// What a collection has declared: as callers give it, and as the file keeps it.
import {
  codecs,
  corrupt,
  hasCode,
  invalid,
  NO_BYTES,
  optionalBoolean,
  optionalCount,
  renderValue,
  requireFunction,
  requireKnownOptions,
  spanOf,
} from '@treering/core';
import { attachedName, isAttached, labelOf, ownerOf, type Part } from '@treering/kinds';
import type { Catalog, CollectionKind, CollectionSpec, StoredCollection } from '@treering/store';
import { requireName } from '../api/arguments';
import type { AttachedOptions, Indexes, IndexOptions } from '../api/indexes';

export interface IndexDeclaration {
  readonly name: string;
  /** Absent where a function computes the key. */
  readonly on: string | readonly string[] | undefined;
  readonly unique: boolean;
  readonly multi: boolean;
  readonly version: number;
}

export interface Declarations {
  /** Absent where nothing can expire. */
  readonly ttlMs: number | undefined;
  readonly indexes: readonly IndexDeclaration[];
}

export type KeyFunction = (value: unknown) => unknown;

export const NOTHING_DECLARED: Declarations = { ttlMs: undefined, indexes: [] };

/** The key of the one entry in a collection of declarations. */
export const DECLARATIONS_KEY = spanOf(NO_BYTES);

const INDEX_OPTION_NAMES = ['on', 'key', 'unique', 'multi', 'version'];

/** Checks a caller's options. The functions come apart, since the file cannot keep them. */
export function declaredBy<V>(
  options: AttachedOptions<Indexes<V>>,
): [Declarations, Map<IndexDeclaration, KeyFunction>] {
  const { indexes: given = {}, ttlMs } = options;
  if (Object.prototype.toString.call(given) !== '[object Object]') {
    throw invalid(`indexes must be an object, by their names, not ${renderValue(given)}`);
  }
  const functions = new Map<IndexDeclaration, KeyFunction>();
  const indexes = Object.entries(given).map(([name, index]: [string, IndexOptions<V>]) => {
    const what = `the index ${renderValue(name)}`;
    const known = requireKnownOptions(index, INDEX_OPTION_NAMES, `the options of ${what}`);
    const { key } = known;
    const declaration = indexFrom(name, known);
    if ((declaration.on === undefined) === (key === undefined)) {
      throw invalid(`${what} needs either on, with a field, or key, with a function`);
    }
    if (key === undefined) return declaration;
    requireFunction(key, `key of ${what}`);
    functions.set(declaration, key as KeyFunction);
    return declaration;
  });
  return [{ ttlMs: optionalTtl(ttlMs), indexes }, functions];
}

export function optionalTtl(ttlMs: unknown): number | undefined {
  if (ttlMs === undefined || (typeof ttlMs === 'number' && ttlMs > 0)) return ttlMs;
  throw invalid(`ttlMs must be a number above 0, or Infinity, not ${renderValue(ttlMs)}`);
}

function indexFrom(
  name: unknown,
  fields: Partial<Record<keyof IndexDeclaration, unknown>>,
): IndexDeclaration {
  requireName(name, 'an index');
  const { on, unique, multi, version } = fields;
  const refuse = (problem: string): Error => invalid(`the index ${renderValue(name)} ${problem}`);
  const paths: unknown[] = Array.isArray(on) ? Array.from(on) : [on];
  const isPath = (path: unknown): boolean =>
    typeof path === 'string' && !path.split('.').includes('');
  if (on !== undefined && (paths.length === 0 || !paths.every(isPath))) {
    throw refuse(
      `must be on a field such as 'address.city', or on several, not ${renderValue(on)}`,
    );
  }
  if (multi === true && Array.isArray(on)) {
    throw refuse('cannot be both multi and on several fields; compute its keys with a function');
  }
  if (version === Infinity) throw refuse('needs a finite version');
  return {
    name,
    on: (Array.isArray(on) ? paths : on) as IndexDeclaration['on'],
    unique: optionalBoolean(unique, 'unique') ?? false,
    multi: optionalBoolean(multi, 'multi') ?? false,
    version: optionalCount(version, 'version') ?? 0,
  };
}

export function isSameIndex(a: IndexDeclaration, b: IndexDeclaration | undefined): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}

/** As the file, an export and `ls --json` have them. JSON has no `Infinity`, so that is `null`. */
export interface DeclarationsJson {
  readonly ttlMs?: number | null;
  readonly indexes?: readonly IndexDeclaration[];
}

export function declarationsToJson({ ttlMs, indexes }: Declarations): DeclarationsJson {
  return JSON.parse(JSON.stringify({ ttlMs, indexes: indexes.length > 0 ? indexes : undefined }));
}

export function declarationsFromJson(json: unknown): Declarations {
  const { ttlMs, indexes = [] } = Object(json) as Record<string, unknown>;
  if (!Array.isArray(indexes)) throw invalid('"indexes" must be a list');
  const known = ['name', 'on', 'unique', 'multi', 'version'];
  const all = indexes.map((index: Record<string, unknown>): IndexDeclaration =>
    indexFrom(requireKnownOptions(index, known, 'the fields of an index').name, index),
  );
  if (new Set(all.map(({ name }: IndexDeclaration) => name)).size < all.length) {
    throw invalid('two indexes have one name');
  }
  return { ttlMs: ttlMs === null ? Infinity : optionalTtl(ttlMs), indexes: all };
}

/** The stored form, which may be the cache's own memory. */
export function declaredBytes(declared: StoredCollection): Uint8Array {
  const leaf = declared.find(DECLARATIONS_KEY);
  return leaf ? declared.valueAt(leaf, declared.foundIndex) : NO_BYTES;
}

export function declarationsIn(catalog: Catalog, owner: string): Declarations {
  if (!catalog.hasAttached) return NOTHING_DECLARED;
  const name = attachedName(owner, 'declarations');
  const declared = catalog.find(name);
  try {
    return declared
      ? declarationsFromJson(codecs.json.decode(declaredBytes(declared)))
      : NOTHING_DECLARED;
  } catch (error) {
    if (!hasCode(error, 'INVALID') && !hasCode(error, 'TOO_LARGE')) throw error;
    throw corrupt(`${labelOf(name)} are malformed: ${error.message}`);
  }
}

/** The collections that have indexes or expiry. */
export function ownersIn(catalog: Catalog): string[] {
  return [...new Set(attachedIn(catalog).map(ownerOf))];
}

export function attachedIn(catalog: Catalog): string[] {
  if (!catalog.hasAttached) return [];
  const names = Array.from(catalog.collections(), ([name]: [string, StoredCollection]) => name);
  return names.filter(isAttached);
}

/** All that these declarations may attach. */
export function partsOf({ indexes }: Declarations): Part[] {
  const named = indexes.map(({ name }: IndexDeclaration): Part => ['index', name]);
  return [['declarations'], ['deadlines'], ['schedule'], ...named];
}

export function attachedSpec(
  kind: CollectionKind,
  keyCodec: string,
  valueCodec: string,
): CollectionSpec {
  const plain = { customKeyOrder: false, customValueOrder: false, compress: false };
  return { kind, keyCodec, valueCodec, ...plain, hashSeed: 0, capacity: 0 };
}
