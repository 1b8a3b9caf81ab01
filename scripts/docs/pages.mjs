import fs from 'node:fs';
import path from 'node:path';
import { root } from '../npm.mjs';

export const docs = path.join(root, 'docs');

/** The files under a folder whose names end so, relative to it and with forward slashes. */
export function filesIn(folder, ending) {
  return fs
    .readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => name.replaceAll(path.sep, '/'));
}

export const read = (...parts) => fs.readFileSync(path.join(...parts), 'utf8');
