import { invalid, renderValue, TreeringError } from '@treering/core';
import {
  type Access,
  type Device,
  MemoryDevice,
  NO_PEERS,
  type OpenedFile,
  type Permissions,
  platform,
  RecordManager,
  type StoreTransaction,
} from '@treering/store';
import type { Database } from './api/database';
import type { OpenOptions } from './api/options';
import { OpenDatabase } from './database';
import { warnOfFileOptions, warnOfMistakenPath } from './mistaken-paths';
import { closeFile, SavedFile } from './saved-file';
import { Connection } from './scopes/connection';
import { WHOLE_CATALOG } from './scopes/scope';
import { type Settings, settingsOf } from './settings';
import { writeTidyImage } from './upkeep/image';

/** Opens a database file, and creates it if it is missing. */
export function open(path: string, options?: OpenOptions): Database;
/** Opens a copy of a file's bytes, read-only. With `readOnly: false`, the copy can be changed. */
export function open(image: Uint8Array | ArrayBuffer, options?: OpenOptions): Database;
/** Opens an empty database in memory. */
export function open(options?: OpenOptions): Database;
export function open(nothing: undefined, options: OpenOptions): Database;
export function open(source?: unknown, options?: OpenOptions): Database {
  if (typeof source === 'string') return openPath(source, settingsOf(options));
  const bytes = bytesOf(source);
  if (bytes !== undefined) {
    const settings = settingsOf({ ...options, readOnly: options?.readOnly ?? true, create: false });
    if (bytes.length === 0) throw new TreeringError('NOT_A_DATABASE', 'the image is empty');
    if (!settings.readOnly) warnOfFileOptions(options, false);
    return openPrivate(new MemoryDevice(bytes), settings);
  }
  const isOptions = options === undefined && isPlainObject(source);
  if (source !== undefined && !isOptions) {
    throw invalid(
      `open() takes a path as a string, the bytes of a file, or nothing; not ${renderValue(source)}`,
    );
  }
  const given = isOptions ? source : options;
  const settings = settingsOf(given);
  if (!settings.create)
    throw invalid('without a path, open() can only create a database in memory');
  warnOfFileOptions(given, source === undefined);
  return openPrivate(new MemoryDevice(), settings);
}

/** Opens a database on any device. It is closed again if that fails. */
export function openOn(file: OpenedFile, options?: OpenOptions): Database {
  const settings = settingsOf(options);
  return new OpenDatabase(connect(file, sharedAccess(settings), settings), {});
}

function openPath(path: string, given: Settings): Database {
  if (path === '')
    throw invalid('the path is empty; for a database in memory, call open() without one');
  warnOfMistakenPath(path);
  const realPath = platform.resolvePath(path);
  const settings = { ...given, path: realPath };
  if (settings.inMemory)
    return settings.readOnly ? openCopy(path, settings) : openSaved(realPath, settings);
  const file = platform.openFile(path, settings);
  const permissions = (): Permissions | undefined => file.device.status?.();
  const connection = connect(file, sharedAccess(settings), { ...settings, permissions });
  const remove = (): void =>
    connection.manager.writer?.discardFile((): void => {
      if (platform.isAt(realPath, file.device)) platform.removeFile(realPath);
    });
  return new OpenDatabase(connection, settings.deleteOnClose ? { remove } : {});
}

function openSaved(path: string, settings: Settings): Database {
  const file = new SavedFile(path, settings);
  try {
    const permissions = (): Permissions | undefined => file.permissions();
    const memory = { device: file.load(), peers: NO_PEERS };
    const connection = connect(memory, 'write', { ...settings, permissions }, file);
    return new OpenDatabase(connection, {
      remove: settings.deleteOnClose ? (): void => file.remove() : undefined,
      save: settings.deleteOnClose ? undefined : (): void => file.save(connection.manager),
      afterClose: (): void => file.close(),
    });
  } catch (error) {
    file.close();
    throw error;
  }
}

/** Through an ordinary reader, since a writer may be at work on the file. */
function openCopy(path: string, settings: Settings): Database {
  const reader = connect(platform.openFile(path, settings), 'read', settings);
  try {
    const [image, status] = [new MemoryDevice(), reader.manager.device.status()];
    writeTidyImage(reader.manager, image);
    return openPrivate(image, { ...settings, permissions: (): Permissions | undefined => status });
  } finally {
    reader.close();
  }
}

function openPrivate(device: Device, settings: Settings): Database {
  const access = settings.readOnly ? 'image' : 'write';
  return new OpenDatabase(connect({ device, peers: NO_PEERS }, access, settings), {});
}

/** Opens the store, and brings its `keepRevisions` in line with the option. */
export function connect(
  file: OpenedFile,
  access: Access,
  settings: Settings,
  saved?: SavedFile,
): Connection {
  const { keepRevisions } = settings;
  try {
    const options = { ...settings, access, keepRevisions: keepRevisions ?? 0 };
    const connection = new Connection(
      new RecordManager(file.device, file.peers, options),
      settings,
    );
    saved?.markSaved(connection.manager);
    const stored = connection.manager.latest().keepRevisions;
    if (connection.canWrite && keepRevisions !== undefined && keepRevisions !== stored) {
      connection.write(WHOLE_CATALOG, (_: unknown, transaction: StoreTransaction): void => {
        transaction.keepRevisions = keepRevisions;
      });
    }
    return connection;
  } catch (error) {
    closeFile(file);
    throw error;
  }
}

function sharedAccess({ readOnly, takesTurns }: Settings): Access {
  return readOnly ? 'read' : takesTurns ? 'turns' : 'write';
}

function bytesOf(source: unknown): Uint8Array | undefined {
  if (ArrayBuffer.isView(source))
    return new Uint8Array(source.buffer, source.byteOffset, source.byteLength);
  return /ArrayBuffer\]$/.test(tagOf(source)) ? new Uint8Array(source as ArrayBuffer) : undefined;
}

function isPlainObject(source: unknown): source is OpenOptions {
  return tagOf(source) === '[object Object]';
}

/** Unlike `instanceof`, it also knows objects from another realm. */
function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value);
}
