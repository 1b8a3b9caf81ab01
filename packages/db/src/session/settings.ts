import {
  invalid,
  optionalBoolean,
  optionalChoice,
  optionalCount,
  requireKnownOptions,
} from '@treering/core';
import type { Host, StoreOptions } from '@treering/store';
import { pageBytesOf, secretOf } from '@treering/upkeep';
import type { OpenOptions } from '../api/database';

const DEFAULT_CACHE_BYTES = 256 * 1024 * 1024;
const DEFAULT_TURN_TIMEOUT_MS = 30_000;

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
  'reuse',
  'log',
];

/** The options of `open`, checked and with their defaults. */
export interface Settings extends Omit<StoreOptions, 'access' | 'algorithmOf'> {
  readonly readOnly: boolean;
  readonly inMemory: boolean;
  readonly isRelaxed: boolean;
  readonly takesTurns: boolean;
  readonly deleteOnClose: boolean;
  readonly reuse: boolean;
}

export function settingsOf(host: Host, options: OpenOptions = {}): Settings {
  options = requireKnownOptions(options, OPTION_NAMES, 'the options of open()');
  const readOnly = optionalBoolean(options.readOnly, 'readOnly') ?? false;
  const takesTurns = optionalChoice(options.writers, ['one', 'many'], 'writers') === 'many';
  const settings: Settings = {
    host,
    readOnly,
    create: optionalBoolean(options.create, 'create') ?? !readOnly,
    inMemory: optionalBoolean(options.inMemory, 'inMemory') ?? false,
    isRelaxed: optionalChoice(options.durability, ['full', 'relaxed'], 'durability') === 'relaxed',
    cacheBytes: optionalCount(options.cacheBytes, 'cacheBytes') ?? DEFAULT_CACHE_BYTES,
    pageBytes: pageBytesOf(options.pageBytes),
    keepRevisions: optionalCount(options.keepRevisions, 'keepRevisions'),
    logs: optionalBoolean(options.log, 'log') ?? true,
    takesTurns,
    lockTimeoutMs:
      optionalCount(options.lockTimeoutMs, 'lockTimeoutMs') ??
      (takesTurns ? DEFAULT_TURN_TIMEOUT_MS : 0),
    secret: secretOf(options),
    deleteOnClose: optionalBoolean(options.deleteOnClose, 'deleteOnClose') ?? false,
    reuse: optionalBoolean(options.reuse, 'reuse') ?? false,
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

/** Options that mean nothing without a file. */
const FILE_OPTIONS = [
  'durability',
  'writers',
  'lockTimeoutMs',
  'inMemory',
  'create',
  'deleteOnClose',
  'reuse',
] as const;

/** Unless the path `isUnset`, memory was asked for, and only a wish for more is a mistake. */
export function warnOfFileOptions(
  host: Host,
  options: OpenOptions | undefined,
  isUnset: boolean,
): void {
  const names = FILE_OPTIONS.filter((name): boolean => {
    const value = options?.[name] ?? false;
    const suitsMemory = name === 'inMemory' || name === 'create' || value === 'relaxed';
    return value !== false && (isUnset || !suitsMemory);
  });
  if (names.length === 0) return;
  host.warn(
    'open() was given no path, so the database is in memory and will be lost at close, despite ' +
      `${names.join(' and ')}. Give the path of a file, or leave out the options for one`,
  );
}
