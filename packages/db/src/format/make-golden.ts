/* eslint-disable no-restricted-imports -- Only tests use this, and they run in Node. */
// The record of how the golden files were made: `npx tsx make-golden.ts <folder>`. It overwrites nothing.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { GOLDEN } from './contents';
import { writeGolden } from './write-golden';

const folder = process.argv[2];
if (!folder) throw new Error('Name the folder to write to.');
const scratch = mkdtempSync(join(tmpdir(), 'treering-golden-'));
try {
  for (const golden of GOLDEN)
    writeFileSync(
      join(folder, `${golden.name}.db`),
      writeGolden(golden, join(scratch, golden.name)),
      { flag: 'wx' },
    );
} finally {
  rmSync(scratch, { recursive: true });
}
