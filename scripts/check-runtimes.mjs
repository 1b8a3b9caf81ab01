// Passes database files from Node 20 to Node 24 to Bun and back. Each runtime checks what the
// others wrote and adds to it. The runtimes are npm packages, installed under .cache/.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { npm, root } from './npm.mjs';

const INSTALLED = path.join(root, '.cache', 'runtimes');
const TURN = path.join(root, 'scripts', 'runtime-turn.mjs');

const { platform, arch } = process;
const isWindows = platform === 'win32';
// The packages that hold the binaries. `node` and `bun` only fetch these, from install scripts.
const nodePackage = `node-${isWindows ? 'win' : platform === 'darwin' && arch === 'arm64' ? 'bin-darwin' : platform}-${arch}`;
const bunPackage = `@oven/bun-${isWindows ? 'windows' : platform}-${arch === 'arm64' ? 'aarch64' : arch}`;

const NODE_20 = { alias: 'node-20', source: `${nodePackage}@20`, command: 'node' };
const NODE_24 = { alias: 'node-24', source: `${nodePackage}@24`, command: 'node' };
const BUN = { alias: 'bun-1', source: `${bunPackage}@1`, command: 'bun' };

function install(runtimes) {
  const dependencies = Object.fromEntries(runtimes.map((r) => [r.alias, `npm:${r.source}`]));
  fs.mkdirSync(INSTALLED, { recursive: true });
  const manifest = JSON.stringify({ private: true, dependencies });
  fs.writeFileSync(path.join(INSTALLED, 'package.json'), manifest);
  const flags = ['--ignore-scripts', '--no-bin-links', '--no-audit', '--no-fund'];
  npm(['install', '--prefix', INSTALLED, ...flags], { cwd: INSTALLED });
}

function binaryOf({ alias, command }) {
  return path.join(INSTALLED, 'node_modules', alias, 'bin', command + (isWindows ? '.exe' : ''));
}

install([NODE_20, NODE_24, BUN]);
const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'treering-runtimes-'));
try {
  for (const [turn, runtime] of [NODE_20, NODE_24, BUN, NODE_20].entries()) {
    execFileSync(binaryOf(runtime), [TURN, folder, String(turn)], { stdio: 'inherit' });
  }
} finally {
  fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}
