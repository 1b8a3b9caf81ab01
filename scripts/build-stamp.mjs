// Whether dist/ is exactly what was built from the files as they are now. Most npm scripts start
// with a build, and all but the first can then leave it out.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { root } from './npm.mjs';

const STAMP = path.join(root, '.cache', 'build-stamp');

function filesIn(folder) {
  if (!fs.existsSync(path.join(root, folder))) return [];
  return fs.readdirSync(path.join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const name = path.join(folder, entry.name);
    return entry.isDirectory() ? filesIn(name) : [name];
  });
}

function digestOf(names) {
  const hash = createHash('sha256');
  for (const name of names.sort()) {
    // An editor's lock may be a link to nowhere.
    if (!fs.existsSync(path.join(root, name))) continue;
    const bytes = fs.readFileSync(path.join(root, name));
    hash.update(`${name} ${bytes.length} `).update(bytes);
  }
  return hash.digest('hex');
}

// Taken before the build reads them, so that an edit in the meantime brings another build.
const inputs = digestOf([
  ...['API.md', 'package.json', 'package-lock.json', 'tsconfig.json'],
  ...filesIn('scripts'),
  ...fs
    .readdirSync(path.join(root, 'packages'))
    .flatMap((name) => filesIn(path.join('packages', name, 'src')))
    .filter((name) => !name.endsWith('.test.ts')),
]);

const stampOf = (withTypes) => `${inputs} ${digestOf(filesIn('dist'))} ${withTypes}`;

export function isBuilt(withTypes) {
  const stamp = fs.existsSync(STAMP) && fs.readFileSync(STAMP, 'utf8');
  return stamp === stampOf(true) || stamp === stampOf(withTypes);
}

export function markBuilt(withTypes) {
  fs.mkdirSync(path.dirname(STAMP), { recursive: true });
  fs.writeFileSync(STAMP, stampOf(withTypes));
}
