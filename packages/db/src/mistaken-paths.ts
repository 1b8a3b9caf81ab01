// Arguments that are valid, but most likely send the data elsewhere than the caller thinks. They
// keep their meaning, since a program may rely on it.

import { renderValue } from '@treering/core';
import { platform } from '@treering/store';
import type { OpenOptions } from './api/options';

const MISTAKEN_PATHS: readonly (readonly [RegExp, string])[] = [
  [
    /(^|[\\/:]):memory:?($|[?\\/])|^mem(ory)?:|[?&]mode=memory/i,
    'not a database in memory; for that, call open() without a path',
  ],
  [/^file:/i, 'not a URL; convert a URL with fileURLToPath()'],
  // Two letters at least, as one is a drive.
  [/^([a-z][a-z\d+.-]+:\/\/|sqlite3?:)/i, 'not a URL; give the path alone'],
  [
    /(^|[\\/])(undefined|null|NaN|\[object \w+\])($|[\\/.])|\$\{\w+\}|(^|[\\/])(\$[A-Z_]+|%\w+%)($|[\\/])/,
    'but looks like a variable that was not set or not filled in',
  ],
  [/^~[\\/]/, 'and only a shell takes ~ for the home folder; use os.homedir()'],
  [/^\s|\s$|^(["']).*\1$/, 'with the spaces or quotes around it'],
];

/** Options that mean nothing without a file. */
const FILE_OPTIONS = [
  'durability',
  'writers',
  'lockTimeoutMs',
  'inMemory',
  'create',
  'deleteOnClose',
] as const;

export function warnOfMistakenPath(path: string): void {
  const advice = MISTAKEN_PATHS.find(([pattern]): boolean => pattern.test(path))?.[1];
  if (advice !== undefined)
    platform.warn(`${renderValue(path)} is taken as a file's path, ${advice}`);
}

/** Unless the path `isUnset`, memory was asked for, and only a wish for more is a mistake. */
export function warnOfFileOptions(options: OpenOptions | undefined, isUnset: boolean): void {
  const names = FILE_OPTIONS.filter((name): boolean => {
    const value = options?.[name] ?? false;
    const suitsMemory = name === 'inMemory' || name === 'create' || value === 'relaxed';
    return value !== false && (isUnset || !suitsMemory);
  });
  if (names.length === 0) return;
  platform.warn(
    'open() was given no path, so the database is in memory and will be lost at close, despite ' +
      `${names.join(' and ')}. Give the path of a file, or leave out the options for one`,
  );
}
