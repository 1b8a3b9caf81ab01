// The built package under the flags and conditions that hosts start it with.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { tempPath } from '@treering/testkit';
import { buildSync } from 'esbuild';
import { open } from './open';

const ROOT = join(__dirname, '../../..');
const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';

let path;
beforeEach(() => (path = tempPath()));

/** What `expression` gives or throws in a module that has `open`, `fs` and `path`. */
function run(flags, expression) {
  const program = `
    import fs from 'node:fs';
    import { open } from 'treering';
    const path = process.argv[1];
    try { console.log(String(${expression})); } catch (error) { console.log(error.code, error.message); }`;
  const args = [...flags, '--input-type=module', '-e', program, path];
  const { stdout, stderr } = spawnSync(process.execPath, args, { cwd: ROOT, encoding: 'utf8' });
  return stdout.trim() || stderr;
}

test('the addon loads under frozen intrinsics', () => {
  const names = run(['--frozen-intrinsics'], '(open(path), fs.readdirSync(`${path}-pins`))');
  expect(names).toMatch(/\.pins\b/);
});

test('a sign of life is shown without a warning where private bindings would give one', () => {
  using _ = open(path);
  const flags = ['--pending-deprecation', '--throw-deprecation', '--no-addons'];
  expect(run(flags, 'open(path)')).toMatch(/^LOCKED another handle is writing to \S+\. Close/);
  expect(run(flags, 'open(path, { readOnly: true }).revision')).toBe('0');
});

describe("under Node's permission model", () => {
  const allowing = (...flags) => [PERMISSION, `--allow-fs-read=${ROOT}`, ...flags];
  const folder = (access) => `--allow-fs-${access}=${dirname(path)}`;

  test('a reader works beside a writer, with or without leave to write', () => {
    using db = open(path);
    db.tree('t').set(1, 'one');
    for (const flags of [[folder('read')], [folder('read'), folder('write')]])
      expect(run(allowing(...flags), "open(path, { readOnly: true }).tree('t').get(1)")).toBe(
        'one',
      );
  });

  test('a refusal names the flag that is missing', () => {
    using _ = open(path);
    expect(run(allowing(), 'open(path)')).toMatch(/^IO .*--allow-fs-read/);
    expect(run(allowing(folder('read')), 'open(path)')).toMatch(/^IO .*--allow-fs-write/);
    expect(run(allowing(folder('read'), folder('write')), 'open(path)')).toMatch(
      /^LOCKED .*--allow-addons/,
    );
  });
});

test('it loads without the globals that jsdom hides', () => {
  const program = `
    delete globalThis.TextEncoder, delete globalThis.TextDecoder;
    const notes = require('treering').open().tree('t');
    notes.set('é'.repeat(200), 'ü'.repeat(200));
    console.log([...notes].flat().join('').length);`;
  const { stdout } = spawnSync(process.execPath, ['-C', 'browser', '-e', program], { cwd: ROOT });
  expect(String(stdout)).toMatch(/400/);
});

test('under the browser condition, require gives CommonJS and a bundler the browser build', () => {
  const { exports } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const ids = ['.', './core', './store', './htree'].map((entry) => `treering${entry.slice(1)}`);
  const resolve = `console.log(${JSON.stringify(ids)}.map((id) => require.resolve(id)).join())`;
  const { stdout } = spawnSync(process.execPath, ['-C', 'browser', '-e', resolve], { cwd: ROOT });
  expect(String(stdout).match(/\.cjs\b/g)).toHaveLength(ids.length);

  const stdin = { contents: "require('treering').open()", resolveDir: ROOT };
  const { metafile } = buildSync({
    stdin,
    tsconfigRaw: {},
    bundle: true,
    write: false,
    metafile: true,
  });
  expect(Object.keys(metafile.inputs)).toContain(exports['.'].browser.default.default.slice(2));
});
