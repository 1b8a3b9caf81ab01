import { invalid, renderValue, TreeringError } from '@treering/core';
import { algorithmOf } from '@treering/kinds';
import {
  defaultHost,
  type Device,
  HAS_FILES,
  type Host,
  MemoryDevice,
  noFilesError,
  type OpenedFile,
  openStore,
  type Permissions,
  type StoreOptions,
} from '@treering/store';
import { bytesOf, SavedFile, warnOfMistakenPath, writeImage } from '@treering/upkeep';
import type { Database, OpenOptions } from './api/database';
import { OpenDatabase } from './database';
import { type OpenedPath, openReused } from './reuse';
import { Connection } from './session/connection';
import { type Settings, settingsOf, warnOfFileOptions } from './session/settings';

/** Opens a database file, and creates it if it is missing. */
export function open(path: string, options?: OpenOptions): Database;
/** Opens a copy of a file's bytes, read-only. With `readOnly: false`, the copy can be changed. */
export function open(image: Uint8Array | ArrayBuffer, options?: OpenOptions): Database;
/** Opens an empty database in memory. */
export function open(options?: OpenOptions): Database;
export function open(nothing: undefined, options: OpenOptions): Database;
export function open(source?: unknown, options?: OpenOptions): Database {
  if (typeof source === 'string') {
    if (HAS_FILES) return openPath(source, options);
    throw noFilesError(source);
  }
  const bytes = bytesOf(source);
  if (bytes !== undefined) {
    const settings = settingsOf(defaultHost, {
      ...options,
      readOnly: options?.readOnly ?? true,
      create: false,
    });
    if (bytes.length === 0) throw new TreeringError('NOT_A_DATABASE', 'the image is empty');
    if (!settings.readOnly) warnOfFileOptions(defaultHost, options, false);
    return openPrivate(new MemoryDevice(bytes), settings);
  }
  const isOptions = options === undefined && isPlainObject(source);
  if (source !== undefined && !isOptions) {
    throw invalid(
      `open() takes a path as a string, the bytes of a file, or nothing; not ${renderValue(source)}`,
    );
  }
  const given = isOptions ? source : options;
  const settings = settingsOf(defaultHost, given);
  if (!settings.create)
    throw invalid('without a path, open() can only create a database in memory');
  warnOfFileOptions(defaultHost, given, source === undefined);
  return openPrivate(new MemoryDevice(), settings);
}

/** Opens a database on any device and host. It is closed again if that fails. */
export function openOn(
  file: OpenedFile,
  options?: OpenOptions,
  host: Host = defaultHost,
): Database {
  const settings = settingsOf(host, options);
  return new OpenDatabase(connect(file, sharedAccess(settings), settings), {});
}

function openPath(path: string, options: OpenOptions | undefined): Database {
  const given = settingsOf(defaultHost, options);
  if (path === '')
    throw invalid('the path is empty; for a database in memory, call open() without one');
  warnOfMistakenPath(defaultHost, path);
  const realPath = defaultHost.resolvePath(path);
  const settings = { ...given, path: realPath };
  if (settings.inMemory && settings.readOnly) return openCopy(path, settings);
  const openIt = (): OpenedPath =>
    settings.inMemory ? openSaved(realPath, settings) : openInPlace(path, realPath, settings);
  if (settings.reuse) return openReused(settings, options, openIt);
  const { connection, housekeeping } = openIt();
  return new OpenDatabase(connection, housekeeping);
}

function openInPlace(path: string, realPath: string, settings: Settings): OpenedPath {
  const file = defaultHost.openFile(path, settings);
  const permissions = (): Permissions | undefined => file.device.status?.();
  const connection = connect(file, sharedAccess(settings), { ...settings, permissions });
  const isAtPath = (): boolean => defaultHost.isAt(realPath, file.device);
  const remove = (): void =>
    connection.store.writer?.discardFile((): void => {
      if (isAtPath()) defaultHost.removeFile(realPath);
    });
  return { connection, housekeeping: settings.deleteOnClose ? { remove } : {}, isAtPath };
}

function openSaved(path: string, settings: Settings): OpenedPath {
  const file = new SavedFile(path, settings);
  try {
    const permissions = (): Permissions | undefined => file.permissions();
    const memory = { device: file.load() };
    const connection = connect(memory, 'write', { ...settings, permissions, logs: false }, file);
    const housekeeping = {
      remove: settings.deleteOnClose ? (): void => file.remove() : undefined,
      save: settings.deleteOnClose ? undefined : (): void => file.save(connection.store),
      afterClose: (): void => file.close(),
    };
    return { connection, housekeeping };
  } catch (error) {
    file.close();
    throw error;
  }
}

/** Through an ordinary reader, since a writer may be at work on the file. */
function openCopy(path: string, settings: Settings): Database {
  const file = defaultHost.openFile(path, settings);
  const reader = connect(file, 'read', settings);
  try {
    const [image, status] = [new MemoryDevice(), file.device.status?.()];
    writeImage(reader.store, image);
    return openPrivate(image, { ...settings, permissions: (): Permissions | undefined => status });
  } finally {
    reader.close();
  }
}

function openPrivate(device: Device, settings: Settings): Database {
  const access = settings.readOnly ? 'image' : 'write';
  return new OpenDatabase(connect({ device }, access, { ...settings, logs: false }), {});
}

/** Opens the store, and brings its `keepRevisions` in line with the option. */
export function connect(
  file: OpenedFile,
  access: StoreOptions['access'],
  settings: Settings,
  saved?: SavedFile,
): Connection {
  const store = openStore(file, { ...settings, access, algorithmOf });
  try {
    saved?.markSaved(store);
    if (settings.keepRevisions !== undefined) store.keepRevisions(settings.keepRevisions);
    return new Connection(store, settings);
  } catch (error) {
    store.close();
    throw error;
  }
}

function sharedAccess({ readOnly, takesTurns }: Settings): StoreOptions['access'] {
  return readOnly ? 'read' : takesTurns ? 'turns' : 'write';
}

/** Unlike `instanceof`, it also knows objects from another realm. */
function isPlainObject(source: unknown): source is OpenOptions {
  return Object.prototype.toString.call(source) === '[object Object]';
}
