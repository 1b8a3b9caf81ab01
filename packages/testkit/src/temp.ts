import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

const folders: string[] = [];

/**
 * A new empty folder, by its real path. Under jest it is removed after the test that made it, or
 * after the whole file if it was made outside a test.
 */
export function tempFolder(): string {
  const folder = fs.realpathSync.native(fs.mkdtempSync(path.join(os.tmpdir(), 'treering-')));
  folders.push(folder);
  return folder;
}

/** The path of a file that does not exist yet, in a new temporary folder. */
export function tempPath(name: string = 'test.db'): string {
  return path.join(tempFolder(), name);
}

/** Returns a function that hands over every temporary folder made from now on. */
export function trackTempFolders(): () => string[] {
  const earlier = folders.length;
  return (): string[] => folders.splice(earlier);
}

export function removeFolders(list: readonly string[]): void {
  for (const folder of list) {
    try {
      // Windows holds a file for a moment after the process that had it open has ended.
      fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    } catch (error) {
      // There a folder stays while a file in it is open, and some tests abandon a handle on purpose.
      if (process.platform !== 'win32') throw error;
    }
  }
}
