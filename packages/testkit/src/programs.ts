import { createHash, randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { buildSync } from 'esbuild';

// Inside the checkout, so that dependencies and `treering` itself resolve from there.
const PROGRAMS_FOLDER = path.resolve(__dirname, '../../../.cache/programs');

const COMMONJS_GLOBALS = `
import { createRequire as __createRequire } from 'node:module';
const require = __createRequire(import.meta.url);
const __filename = import.meta.filename, __dirname = import.meta.dirname;`;

const bundles = new Map<string, string>();

/**
 * Bundles a TypeScript program with the workspaces that it imports, and returns the path of an
 * ES module to hand to `fork`, `spawn` or `new Worker`. In it, `__filename` is that path.
 */
export function bundleProgram(entryPath: string): string {
  const entry = path.resolve(entryPath);
  const known = bundles.get(entry);
  if (known) return known;

  const { outputFiles } = buildSync({
    entryPoints: [entry],
    tsconfig: path.resolve(__dirname, '../../../tsconfig.json'),
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    target: 'node20',
    banner: { js: COMMONJS_GLOBALS },
    write: false,
  });
  const id = createHash('sha256').update(entry).digest('hex').slice(0, 8);
  const bundle = path.join(PROGRAMS_FOLDER, `${path.parse(entry).name}-${id}.mjs`);
  replaceFile(bundle, outputFiles[0].text);
  bundles.set(entry, bundle);
  return bundle;
}

/** By rename, since a test in another process may be starting the same program. */
function replaceFile(file: string, text: string): void {
  if (fs.existsSync(file) && fs.readFileSync(file, 'utf8') === text) return;
  fs.mkdirSync(path.dirname(file), { recursive: true });
  const staged = `${file}.${randomUUID()}.tmp`;
  fs.writeFileSync(staged, text);
  fs.renameSync(staged, file);
}
