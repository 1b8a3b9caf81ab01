// Installs the locked dependencies if any is missing or stale, so that each npm script works as
// the first command typed in a fresh clone.
import fs from 'node:fs';
import path from 'node:path';
import { npm, root } from './npm.mjs';

const readJson = (...parts) => JSON.parse(fs.readFileSync(path.join(root, ...parts), 'utf8'));

function isInstalled([folder, locked]) {
  if (locked.optional || locked.devOptional || locked.peer) return true;
  if (!fs.existsSync(path.join(root, folder, 'package.json'))) return false;
  return locked.link || readJson(folder, 'package.json').version === locked.version;
}

if (!Object.entries(readJson('package-lock.json').packages).every(isInstalled)) {
  console.error('Installing dependencies...');
  // No dependency needs its install script, and the caller builds what it needs.
  npm(['install', '--no-save', '--include=dev', '--ignore-scripts'], { cwd: root });
}
