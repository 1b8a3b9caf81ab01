import {
  builtInCodec,
  type Codec,
  codecs,
  type Coder,
  coderFor,
  optionalBoolean,
  renderValue,
  requireKnownOptions,
  TreeringError,
} from '@treering/core';
import { type KindOptions, KINDS } from '@treering/kinds';
import type { Catalog, CollectionKind, CollectionSpec } from '@treering/store';
import { requireName } from '../api/arguments';
import type { CollectionOptions } from '../api/collection';
import type { Mutations } from '../mutations/mutations';
import { type Scope, WHOLE_CATALOG } from '../session/scope';

/** A collection as the caller asked for it. */
export interface Declaration<K, V> {
  readonly name: string;
  readonly spec: CollectionSpec;
  readonly keyCoder: Coder<K>;
  readonly valueCoder: Coder<V>;
}

const USE_STORED = 'leave the option out to use the stored one';

/** Checks a request for a collection against the catalog, and creates it if it is missing. */
export function declare<K, V>(
  scope: Scope,
  kindName: CollectionKind,
  name: string,
  given: CollectionOptions<K, V> & KindOptions = {},
): Declaration<K, V> {
  requireName(name, 'a collection');
  const kind = KINDS[kindName];
  const known = requireKnownOptions(given, kind.optionNames, `the options of a ${kindName}`);
  // An option that this kind lacks can only have come from `Object.prototype`.
  const options: typeof given = Object.create(null);
  for (const option of kind.optionNames) Reflect.set(options, option, Reflect.get(known, option));

  const against = (stored: CollectionSpec | undefined): Declaration<K, V> => {
    const settings = kind.settings(options, stored, scope.store.host);
    if (stored && stored.kind !== kindName) throw wrongKind(name, stored.kind, kindName);
    const valueDefault = kind.sortsValues ? codecs.key : codecs.value;
    const keyCoder = chooseCoder(name, 'key', options.key, stored?.keyCodec, codecs.key);
    const valueCoder = chooseCoder(name, 'value', options.value, stored?.valueCodec, valueDefault);
    const spec: CollectionSpec = {
      kind: kindName,
      keyCodec: kind.optionNames.includes('key') ? keyCoder.codec.id : '',
      valueCodec: kind.optionNames.includes('value') ? valueCoder.codec.id : '',
      customKeyOrder: keyCoder.codec.compare !== undefined,
      customValueOrder: kind.sortsValues && valueCoder.codec.compare !== undefined,
      compress: optionalBoolean(options.compress, 'compress') ?? stored?.compress ?? false,
      ...settings,
    };
    if (stored !== undefined) requireSameEncoding(name, stored, spec);
    if (stored && (stored.hashSeed !== spec.hashSeed || stored.capacity !== spec.capacity)) {
      const setting = kind.isHashed ? 'hashSeed or bucketEntries' : 'capacity';
      throw mismatch(name, `was created with another ${setting}; ${USE_STORED}`);
    }
    return { name, spec, keyCoder, valueCoder };
  };

  const stored = scope.read(WHOLE_CATALOG, (catalog: Catalog) => catalog.find(name)?.spec);
  if (stored !== undefined) return against(stored);
  // A bad option is reported as such, even where nothing could be created.
  if (!scope.canWrite) kind.settings(options, undefined, scope.store.host);
  if (!scope.canWrite) throw noSuchCollection(name);
  return scope.write(WHOLE_CATALOG, (catalog: Catalog, mutations: Mutations) => {
    // Another writer may have had its turn since the look above.
    const meanwhile = catalog.find(name)?.spec;
    const declaration = against(meanwhile);
    if (meanwhile === undefined) mutations.catalog.create(name, declaration.spec);
    return declaration;
  });
}

/** Throws unless what was stored under `stored` can be read as `wanted`. */
export function requireSameEncoding(
  name: string,
  stored: CollectionSpec,
  wanted: CollectionSpec,
): void {
  if (stored.kind !== wanted.kind) throw wrongKind(name, stored.kind, wanted.kind);
  for (const part of ['key', 'value'] as const) {
    const [storedId, wantedId] = [stored[`${part}Codec`], wanted[`${part}Codec`]];
    if (storedId !== wantedId) {
      const ids = `${renderValue(storedId)}, not ${renderValue(wantedId)}`;
      throw mismatch(name, `was created with the ${part} codec ${ids}; open it with that one`);
    }
    const order = part === 'key' ? 'customKeyOrder' : 'customValueOrder';
    if (stored[order] !== wanted[order]) {
      throw mismatch(
        name,
        `was created ${stored[order] ? 'with' : 'without'} a compare in its ${part} codec; open it with the same codec`,
      );
    }
  }
  if (stored.compress !== wanted.compress) {
    throw mismatch(name, `was created with compress: ${stored.compress}; ${USE_STORED}`);
  }
}

export function noSuchCollection(name: string): TreeringError {
  return new TreeringError(
    'NOT_FOUND',
    `there is no collection ${renderValue(name)} in this revision; collections() lists those there are`,
  );
}

function chooseCoder<T>(
  name: string,
  part: 'key' | 'value',
  given: Codec<T> | undefined,
  storedId: string | undefined,
  fallback: Codec<unknown>,
): Coder<T> {
  if (given !== undefined) return coderFor(given);
  const codec = storedId ? builtInCodec(storedId) : fallback;
  // The caller vouches for the types of what it has stored.
  if (codec !== undefined) return coderFor(codec as Codec<T>);
  throw mismatch(
    name,
    `was created with the codec ${renderValue(storedId)}; pass it as { ${part} }`,
  );
}

function wrongKind(name: string, stored: CollectionKind, wanted: CollectionKind): TreeringError {
  return mismatch(name, `is a ${stored}, not a ${wanted}; open it with ${stored}()`);
}

function mismatch(name: string, problem: string): TreeringError {
  return new TreeringError('MISMATCH', `the collection ${renderValue(name)} ${problem}`);
}
