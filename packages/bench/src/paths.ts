import { createRequire } from 'node:module';
import path from 'node:path';

/** The checkout, found by the package's name because this code also runs from a bundle. */
export const ROOT: string = path.dirname(
  createRequire(path.join(process.cwd(), 'index.js')).resolve('treering/package.json'),
);

export const BENCH: string = path.join(ROOT, 'packages', 'bench');
