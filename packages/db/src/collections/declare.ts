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
import type { Catalog, CollectionKind, CollectionSpec, StoreTransaction } from '@treering/store';
import type { CollectionOptions } from '../api/collection';
import { requireName } from '../arguments';
import { type Scope, WHOLE_CATALOG } from '../scopes/scope';

/** What a kind of collection takes and stores. */
export interface KindRules {
  readonly kind: CollectionKind;
  /** A kind without `key` or `value` among them stores no codec id for it. */
  readonly optionNames: readonly string[];
  /** A kind whose values are sorted too. They default to the key codec. */
  readonly sortsValues?: boolean;
}

/** A collection as the caller asked for it. */
export interface Declaration<K, V> {
  readonly name: string;
  readonly spec: CollectionSpec;
  readonly keyCoder: Coder<K>;
  readonly valueCoder: Coder<V>;
}

/** Settings of a kind's own. Given the stored spec, it returns what must match or be stored. */
export type OwnSettings = (
  stored: CollectionSpec | undefined,
) => Pick<CollectionSpec, 'hashSeed' | 'capacity'>;

const USE_STORED = 'leave the option out to use the stored one';

const NO_SETTINGS: OwnSettings = () => ({ hashSeed: 0, capacity: 0 });

/** Checks a request for a collection against the catalog, and creates it if it is missing. */
export function declare<K, V>(
  scope: Scope,
  rules: KindRules,
  name: string,
  options: CollectionOptions<K, V> = {},
  ownSettings: OwnSettings = NO_SETTINGS,
): Declaration<K, V> {
  requireName(name, 'a collection');
  options = requireKnownOptions(options, rules.optionNames, `the options of a ${rules.kind}`);
  // An option that this kind lacks can only have come from `Object.prototype`.
  const option = <N extends keyof typeof options>(name: N): (typeof options)[N] =>
    rules.optionNames.includes(name) ? options[name] : undefined;

  const against = (stored: CollectionSpec | undefined): Declaration<K, V> => {
    if (stored && stored.kind !== rules.kind) throw wrongKind(name, stored.kind, rules.kind);
    const valueDefault = rules.sortsValues ? codecs.key : codecs.value;
    const keyCoder = chooseCoder(name, 'key', option('key'), stored?.keyCodec, codecs.key);
    const valueCoder = chooseCoder(
      name,
      'value',
      option('value'),
      stored?.valueCodec,
      valueDefault,
    );
    const spec: CollectionSpec = {
      kind: rules.kind,
      keyCodec: rules.optionNames.includes('key') ? keyCoder.codec.id : '',
      valueCodec: rules.optionNames.includes('value') ? valueCoder.codec.id : '',
      customKeyOrder: keyCoder.codec.compare !== undefined,
      customValueOrder: rules.sortsValues === true && valueCoder.codec.compare !== undefined,
      compress: optionalBoolean(option('compress'), 'compress') ?? stored?.compress ?? false,
      ...ownSettings(stored),
    };
    if (stored !== undefined) requireSameEncoding(name, stored, spec);
    if (stored && (stored.hashSeed !== spec.hashSeed || stored.capacity !== spec.capacity)) {
      const setting = rules.kind === 'deque' ? 'capacity' : 'hashSeed or bucketEntries';
      throw mismatch(name, `was created with another ${setting}; ${USE_STORED}`);
    }
    return { name, spec, keyCoder, valueCoder };
  };

  const stored = scope.read(WHOLE_CATALOG, (catalog: Catalog) => catalog.find(name)?.spec);
  if (stored !== undefined) return against(stored);
  if (!scope.canWrite) throw noSuchCollection(name);
  return scope.write(WHOLE_CATALOG, (catalog: Catalog, transaction: StoreTransaction) => {
    // Another writer may have had its turn since the look above.
    const meanwhile = catalog.find(name)?.spec;
    const declaration = against(meanwhile);
    if (meanwhile === undefined) transaction.create(name, declaration.spec);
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
