// What ships as treering/opfs.

import { invalid, renderValue, requireKnownOptions } from '@treering/core';
import { defaultHost, openOpfsDevice } from '@treering/store';
import type { Database, OpenOptions } from './api/database';
import { openOn } from './open';
import { settingsOf } from './session/settings';

export interface OpfsOptions extends Pick<
  OpenOptions,
  'create' | 'durability' | 'cacheBytes' | 'pageBytes' | 'keepRevisions'
> {
  /** Never changes the file. It still needs the file to itself. */
  readOnly?: boolean | undefined;
  /** How long to wait for another tab or worker to close it before `LOCKED`: 3,000 by default. */
  lockTimeoutMs?: number | undefined;
}

const OPTION_NAMES: readonly (keyof OpfsOptions)[] = [
  'readOnly',
  'create',
  'durability',
  'cacheBytes',
  'pageBytes',
  'keepRevisions',
  'lockTimeoutMs',
];

/** After a reload, the earlier page's worker lives on for a moment. */
const DEFAULT_LOCK_TIMEOUT_MS = 3000;

/**
 * Opens a database in the browser's origin private file system, and creates it if it is missing.
 * It must be called in a dedicated worker. One tab or worker has it open at a time.
 */
export async function openOpfs(name: string, options: OpfsOptions = {}): Promise<Database> {
  if (typeof name !== 'string' || /^\.{0,2}$|[/\\\0]/.test(name)) {
    throw invalid(`openOpfs() takes a file's name, without folders; not ${renderValue(name)}`);
  }
  const given = requireKnownOptions(options, OPTION_NAMES, 'the options of openOpfs()');
  // All are checked before a file is created, and copied since the caller may change them meanwhile.
  const chosen: OpfsOptions = Object.fromEntries(OPTION_NAMES.map((key) => [key, given[key]]));
  const { create } = settingsOf(defaultHost, chosen);
  const { lockTimeoutMs = DEFAULT_LOCK_TIMEOUT_MS } = chosen;
  const device = await openOpfsDevice(defaultHost, name, { create, lockTimeoutMs });
  return openOn({ device }, chosen);
}
