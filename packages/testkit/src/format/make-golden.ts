// The record of how the golden files were made: `npx tsx make-golden.ts <folder>`. It overwrites nothing.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { GOLDEN, LOGGED } from './contents';
import { writeAttached, writeGolden, writeLogged, writeRestored } from './write-golden';
import { writeShared } from './write-shared';

const folder = process.argv[2];
if (!folder) throw new Error('Name the folder to write to.');
const scratch = mkdtempSync(join(tmpdir(), 'treering-golden-'));
const make = (name: string, write: (path: string) => Buffer): void =>
  writeFileSync(join(folder, `${name}.db`), write(join(scratch, name)), { flag: 'wx' });
try {
  for (const golden of GOLDEN) make(golden.name, (path) => writeGolden(golden, path));
  for (const golden of LOGGED) make(golden.name, (path) => writeLogged(golden, path));
  make('attached', writeAttached);
  mkdirSync(join(folder, 'shared'));
  for (const [name, bytes] of Object.entries(writeShared(join(scratch, 'shared'))))
    writeFileSync(join(folder, 'shared', name), bytes);
  // Only the engine of commit 7b38e94 writes this one with its fault.
  make('restored', writeRestored);
} finally {
  rmSync(scratch, { recursive: true });
}
