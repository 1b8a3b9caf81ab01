// Holds the current build to what each release promised: its files, its answers and its API.
import assert from 'node:assert/strict';
import { execFile, execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { npm, root } from '../npm.mjs';
import { checkApi } from './api.mjs';
import { checkFiles } from './files.mjs';

/** Every released commit, with the feature flags of the header that it knows. Only add to this. */
const RELEASES = [
  { commit: '7b38e9462eb372a86648410fcc4c08f943a67d7c', knownFlags: 0b1, needsAddonToShare: true },
];

const SEED = process.env.TREERING_SEED ?? '1';

function build({ commit }) {
  const folder = path.join(root, '.cache', 'releases', commit);
  const finished = path.join(folder, '.built');
  if (fs.existsSync(finished)) return folder;
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: root }).status !== 0) {
    console.error(
      `The release ${commit} is not in this checkout's git history. ` +
        'In a shallow clone, run `git fetch --unshallow`.',
    );
    process.exit(1);
  }
  fs.rmSync(folder, { recursive: true, force: true });
  const options = { cwd: folder, stdio: 'inherit' };
  execFileSync('git', ['clone', '--quiet', '--no-checkout', root, folder]);
  execFileSync('git', ['checkout', '--quiet', '--detach', commit], options);
  const flags = ['--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'];
  npm(['ci', '--prefix', folder, ...flags], options);
  npm(['run', '--prefix', folder, '--silent', 'build:js'], options);
  fs.writeFileSync(finished, '');
  return folder;
}

async function answersOf(build, scratch) {
  const cwd = fs.mkdtempSync(path.join(scratch, 'answers-'));
  const program = path.join(root, 'scripts', 'releases', 'answers.mjs');
  await promisify(execFile)(process.execPath, [program, build, SEED], { cwd, timeout: 600_000 });
  return new Map(JSON.parse(fs.readFileSync(path.join(cwd, 'answers.json'), 'utf8')));
}

async function checkAnswers({ folder }, scratch) {
  const [before, now] = await Promise.all([answersOf(folder, scratch), answersOf(root, scratch)]);
  for (const [question, answer] of before) {
    assert.equal(
      now.get(question),
      answer,
      `With TREERING_SEED=${SEED}: ${question}\nrelease: ${answer}\ncurrent: ${now.get(question)}`,
    );
  }
  return `${before.size} answers are the same`;
}

for (const release of RELEASES) {
  const built = { ...release, folder: build(release) };
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'treering-releases-'));
  for (const check of [checkFiles, checkAnswers, checkApi]) {
    const name = release.commit.slice(0, 7);
    try {
      console.log(`${name}: ${await check(built, scratch)}.`);
    } catch (error) {
      console.error(`${name}: ${check.name} failed. ${error.stack}`);
      process.exitCode = 1;
    }
  }
  fs.rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
}
