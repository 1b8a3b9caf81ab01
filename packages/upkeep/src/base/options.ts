// The options that describe a file, for opening one and for making a copy.
import { invalid, renderValue } from '@treering/core';
import type { Host } from '@treering/store';
import {
  DEFAULT_PAGE_BYTES,
  isPageSize,
  MAX_PAGE_BYTES,
  MIN_PAGE_BYTES,
  type Secret,
} from '@treering/store/records';

export interface SecretOptions {
  readonly password?: string | undefined;
  readonly key?: Uint8Array | undefined;
}

const KEY_BYTES = 32;

export function pageBytesOf(
  pageBytes: number | undefined,
  fallback: number = DEFAULT_PAGE_BYTES,
): number {
  if (pageBytes === undefined) return fallback;
  if (typeof pageBytes === 'number' && isPageSize(pageBytes)) return pageBytes;
  throw invalid(
    `pageBytes must be a power of two from ${MIN_PAGE_BYTES} to ${MAX_PAGE_BYTES}, ` +
      `not ${renderValue(pageBytes)}`,
  );
}

/** The messages never show the secret. */
export function secretOf({ password, key }: SecretOptions): Secret | undefined {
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

/** The bytes of any buffer or view, also of one from another realm. */
export function bytesOf(source: unknown): Uint8Array | undefined {
  if (ArrayBuffer.isView(source))
    return new Uint8Array(source.buffer, source.byteOffset, source.byteLength);
  const isBuffer = /ArrayBuffer\]$/.test(Object.prototype.toString.call(source));
  return isBuffer ? new Uint8Array(source as ArrayBuffer) : undefined;
}

/** They keep their meaning, since a program may rely on it, but most likely send the data astray. */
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

export function warnOfMistakenPath(host: Host, path: string): void {
  const advice = MISTAKEN_PATHS.find(([pattern]): boolean => pattern.test(path))?.[1];
  if (advice !== undefined) host.warn(`${renderValue(path)} is taken as a file's path, ${advice}`);
}
