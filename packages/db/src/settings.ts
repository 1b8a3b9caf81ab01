import {
  invalid,
  optionalBoolean,
  optionalChoice,
  optionalCount,
  renderValue,
  requireKnownOptions,
} from '@treering/core';
import {
  DEFAULT_PAGE_BYTES,
  isPageSize,
  MAX_PAGE_BYTES,
  MIN_PAGE_BYTES,
  type Permissions,
  type Secret,
} from '@treering/store';
import type { OpenOptions } from './api/options';

const DEFAULT_CACHE_BYTES = 256 * 1024 * 1024;
const DEFAULT_TURN_TIMEOUT_MS = 30_000;
const KEY_BYTES = 32;

const OPTION_NAMES: readonly (keyof OpenOptions)[] = [
  'readOnly',
  'create',
  'inMemory',
  'durability',
  'cacheBytes',
  'pageBytes',
  'keepRevisions',
  'writers',
  'lockTimeoutMs',
  'password',
  'key',
  'deleteOnClose',
];

/** The options of `open`, checked and with their defaults. */
export interface Settings {
  /** The file's real path, if there is a file. */
  readonly path?: string;
  /** Those of the file, for its copies. */
  readonly permissions?: () => Permissions | undefined;
  readonly readOnly: boolean;
  readonly create: boolean;
  readonly inMemory: boolean;
  readonly isRelaxed: boolean;
  readonly cacheBytes: number;
  readonly pageBytes: number;
  readonly keepRevisions: number | undefined;
  readonly takesTurns: boolean;
  readonly lockTimeoutMs: number;
  readonly secret: Secret | undefined;
  readonly deleteOnClose: boolean;
}

export function settingsOf(options: OpenOptions = {}): Settings {
  options = requireKnownOptions(options, OPTION_NAMES, 'the options of open()');
  const readOnly = optionalBoolean(options.readOnly, 'readOnly') ?? false;
  const takesTurns = optionalChoice(options.writers, ['one', 'many'], 'writers') === 'many';
  const settings: Settings = {
    readOnly,
    create: optionalBoolean(options.create, 'create') ?? !readOnly,
    inMemory: optionalBoolean(options.inMemory, 'inMemory') ?? false,
    isRelaxed: optionalChoice(options.durability, ['full', 'relaxed'], 'durability') === 'relaxed',
    cacheBytes: optionalCount(options.cacheBytes, 'cacheBytes') ?? DEFAULT_CACHE_BYTES,
    pageBytes: pageBytesOf(options.pageBytes) ?? DEFAULT_PAGE_BYTES,
    keepRevisions: optionalCount(options.keepRevisions, 'keepRevisions'),
    takesTurns,
    lockTimeoutMs:
      optionalCount(options.lockTimeoutMs, 'lockTimeoutMs') ??
      (takesTurns ? DEFAULT_TURN_TIMEOUT_MS : 0),
    secret: secretOf(options),
    deleteOnClose: optionalBoolean(options.deleteOnClose, 'deleteOnClose') ?? false,
  };
  const conflicts: [boolean, string][] = [
    [readOnly && settings.create, 'readOnly and create'],
    [readOnly && settings.deleteOnClose, 'readOnly and deleteOnClose'],
    [takesTurns && settings.deleteOnClose, "writers: 'many' and deleteOnClose"],
    [takesTurns && settings.inMemory, "writers: 'many' and inMemory"],
  ];
  for (const [applies, names] of conflicts)
    if (applies) throw invalid(`${names} exclude each other; give only one`);
  return settings;
}

export function pageBytesOf(pageBytes: number | undefined): number | undefined {
  if (pageBytes === undefined || (typeof pageBytes === 'number' && isPageSize(pageBytes))) {
    return pageBytes;
  }
  throw invalid(
    `pageBytes must be a power of two from ${MIN_PAGE_BYTES} to ${MAX_PAGE_BYTES}, ` +
      `not ${renderValue(pageBytes)}`,
  );
}

/** The messages never show the secret. */
export function secretOf({
  password,
  key,
}: Pick<OpenOptions, 'password' | 'key'>): Secret | undefined {
  if (password !== undefined && key !== undefined)
    throw invalid('password and key exclude each other; give only one');
  if (password !== undefined) {
    if (typeof password === 'string' && password !== '') return { password };
    throw invalid('password must be a non-empty string');
  }
  if (key === undefined) return undefined;
  if (ArrayBuffer.isView(key) && key.length === KEY_BYTES && key.byteLength === KEY_BYTES)
    return { key: Uint8Array.from(key) };
  throw invalid(`key must be a Uint8Array of ${KEY_BYTES} bytes; for text, use password`);
}
