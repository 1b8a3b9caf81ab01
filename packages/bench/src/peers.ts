// The other engines are native, and one can compile for minutes. They are installed on demand, in
// a folder of their own, to keep them out of the ordinary install.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { BENCH } from './paths';

const FOLDER = path.join(BENCH, '.peers');
const LOADER = path.join(FOLDER, 'load.mjs');

const PEERS: Record<string, { name: string; major: number }> = {
  'lmdb-js': { name: 'lmdb', major: 3 },
  'better-sqlite3': { name: 'better-sqlite3', major: 12 },
  'classic-level': { name: 'classic-level', major: 3 },
};

function installedVersion(name: string): string | undefined {
  const manifest = path.join(FOLDER, 'node_modules', name, 'package.json');
  return fs.existsSync(manifest)
    ? JSON.parse(fs.readFileSync(manifest, 'utf8')).version
    : undefined;
}

/** Installs those of `engines` that are missing peers, and returns each peer's name and version. */
export function installPeers(engines: string[]): string[] {
  const peers = Object.keys(PEERS)
    .filter((engine) => engines.includes(engine))
    .map((engine) => PEERS[engine]);
  fs.mkdirSync(FOLDER, { recursive: true });
  fs.writeFileSync(LOADER, 'export const load = (name) => import(name);\n');
  // npm records a package only after its install has succeeded, so an interrupted one is redone.
  const manifest = path.join(FOLDER, 'package.json');
  if (!fs.existsSync(manifest)) fs.writeFileSync(manifest, JSON.stringify(emptyManifest()));
  const { dependencies = {} } = JSON.parse(fs.readFileSync(manifest, 'utf8'));
  const missing = peers
    .filter(
      ({ name, major }) => !dependencies[name] || !installedVersion(name)?.startsWith(`${major}.`),
    )
    .map(({ name, major }) => `${name}@${major}`);
  if (missing.length > 0) {
    const npm = process.env.npm_execpath;
    if (!npm) throw new Error('Start the benchmark with `npm run bench`.');
    console.error(`Installing ${missing.join(', ')}. Compiling can take minutes.`);
    const args = [npm, 'install', '--prefix', FOLDER, ...missing];
    execFileSync(process.execPath, args, { cwd: FOLDER, stdio: 'inherit' });
  }
  return peers.map(({ name }) => `${name} ${installedVersion(name)}`);
}

function emptyManifest(): object {
  const allowScripts = Object.fromEntries(Object.values(PEERS).map(({ name }) => [name, true]));
  // Without its addon, lmdb-js would decode objects more slowly than its users see.
  return { private: true, allowScripts: { ...allowScripts, 'msgpackr-extract': true } };
}

export async function loadPeer<Module>(name: string): Promise<Module> {
  const { load } = await import(pathToFileURL(LOADER).href);
  return load(name);
}
