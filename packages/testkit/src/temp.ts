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

/** Returns a function that removes every temporary folder made from now on. */
export function trackTempFolders(): () => void {
  const earlier = folders.length;
  return (): void => {
    for (const folder of folders.splice(earlier)) {
      // Windows holds a file for a moment after the process that had it open has ended.
      fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    }
  };
}
