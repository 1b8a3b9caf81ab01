import { hasCode, TreeringError } from '@treering/core';
import type { Host, OpenedFile } from '@treering/store';
import { closeFile, type RecordManager } from '@treering/store/records';

/** Whoever opens the path would not see what a handle on a replaced file sees. */
export function requireInPlace(manager: RecordManager, role: 'publisher' | 'follower'): void {
  const { host, device, options, name } = manager;
  manager.requireOpen();
  if (options.path === undefined || device.status() === undefined) return;
  if (host.isAt(options.path, device)) return;
  throw new TreeringError(
    'IO',
    `${name} was removed or replaced while its ${role} had it open. Start the ${role} again`,
  );
}

/** Nothing if there is no such file. */
export function lookAt<T>(host: Host, path: string, look: (file: OpenedFile) => T): T | undefined {
  let file: OpenedFile | undefined;
  try {
    return look((file = host.openFile(path, { readOnly: true, create: false })));
  } catch (error) {
    if (hasCode(error, 'NOT_FOUND')) return undefined;
    throw error;
  } finally {
    if (file !== undefined) closeFile(file);
  }
}
