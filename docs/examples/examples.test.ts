import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { open } from '@treering/db';
import { tempFolder, tempPath } from '@treering/testkit';

function run(name, args = [], env = {}) {
  const options = { encoding: 'utf8', env: { ...process.env, ...env } } as const;
  return spawnSync(process.execPath, [path.join(__dirname, `${name}.mjs`), ...args], options);
}

function folderOf(files) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    fs.writeFileSync(path.join(folder, name), content);
  }
  return folder;
}

describe('the word index', () => {
  const utf16 = () => Buffer.from('\ufeffÉté tree\r\n', 'utf16le');

  test('counts the words of real-world text, and says what it skips', () => {
    const folder = folderOf({
      'bom.txt': '\ufeffTree, tree; e\u0301te\u0301',
      'deep/le.txt': utf16(),
      'deep/be.txt': utf16().swap16(),
      'huge-word.txt': `${'x'.repeat(3_000_000)} tree`,
      'image.bin': Buffer.from('tree\0\x01'),
      'latin1.txt': Buffer.from('été', 'latin1'),
      '.git/a': 'hidden',
      'node_modules/a': 'hidden',
      'dist/a': 'hidden',
      'app.db': 'hidden',
    });
    const file = tempPath();
    const { status, stdout, stderr } = run('word-index', [folder, file]);
    expect(stderr).toMatch(/^Skipped "image.bin": .*\nSkipped "latin1.txt": .*UTF-8.*\n$/);
    expect(stdout).toContain('in 4 commits');
    expect(stdout).toContain('revision 1 still counts 3 words');
    expect(stdout).toContain('revision 4 still counts 8 words');
    expect(stdout).toContain('5 × "tree", files: 4');
    expect(status).toBe(0);
    const db = open(fs.readFileSync(file));
    expect(Object.fromEntries(db.tree('totals'))).toEqual({ tree: 5, été: 3 });
    expect(run('word-index', [folder, file]).stderr).toContain('exists');
  });

  (process.platform === 'win32' ? test.skip : test)('survives links and odd names', () => {
    const folder = folderOf({ 'a.txt': 'one', '\x1b[2J\n.bin': '\0' });
    fs.symlinkSync('.', path.join(folder, 'here'));
    fs.symlinkSync('loop', path.join(folder, 'loop'));
    fs.symlinkSync('nowhere', path.join(folder, 'broken'));
    const { status, stdout, stderr } = run('word-index', [folder]);
    expect([status, stderr.match(/^Skipped/gm).length]).toEqual([0, 4]);
    expect(stderr).toContain('"\\u{1b}[2J\\u{a}.bin"');
    expect(stdout).toContain('Indexed 1 words');
  });

  test('takes a relative folder from where npm start was typed', () => {
    const env = { npm_lifecycle_event: 'start', INIT_CWD: folderOf({ 'notes/a': 'one two' }) };
    expect(run('word-index', ['notes'], env).stdout).toContain('Indexed 2 words');
  });

  test.each([
    ['missing', /^Cannot index .*: it does not exist.\n$/],
    ['empty/a', /^Cannot index .*: it is not a folder.\n$/],
    ['empty', /^There is no text to index in .*\n$/],
  ])('explains why it cannot index %s', (name, message) => {
    const { status, stderr } = run('word-index', [path.join(folderOf({ 'empty/a': '...' }), name)]);
    expect([status, stderr]).toEqual([1, expect.stringMatching(message)]);
  });
});

test.each(['undo', 'zipped-data', 'directory'])('%s prints what its page shows', (name) => {
  const page = fs.readFileSync(path.join(__dirname, `${name}.md`), 'utf8');
  const stdout = /```text\n([^`]+)```/.exec(page)[1];
  expect(run(name)).toMatchObject({ status: 0, stderr: '', stdout });
});

test('the server pages through one revision while writes go on', async () => {
  // Windows ends the server without its clean-up, so its files go in a folder of ours.
  const env = { ...process.env, TMPDIR: tempFolder(), TEMP: tempFolder() };
  const program = path.join(__dirname, 'snapshot-server.mjs');
  const server = spawn(process.execPath, [program], { env, stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(server, 'exit');
  try {
    const [greeting] = await Promise.race([once(server.stdout, 'data'), exited]);
    const [origin] = /http:\/\/127\.0\.0\.1:\d+/.exec(String(greeting));
    const get = async (url) => (await fetch(origin + url)).text();
    const revisionOf = (html) => Number(/Revision (\d+)/.exec(html)[1]);

    const pages = [await get('/')];
    for (let link; (link = /href="(.+)">Next/.exec(pages.at(-1)));) {
      const latest = revisionOf(await get('/'));
      while (revisionOf(await get('/')) < latest + 3);
      pages.push(await get(link[1].replaceAll('&#38;', '&')));
    }
    const rows = [...pages.join('').matchAll(/<tr><td>(.+)<td>(-?\d+)/g)];
    expect(new Set(pages.map(revisionOf)).size).toBe(1);
    expect(new Set(rows.map((row) => row[1])).size).toBe(200);
    expect(rows.reduce((sum, row) => sum + Number(row[2]), 0)).toBe(20_000);
    expect(rows[0][1]).toBe('&#60;R&#38;D&#62; 1000');

    const statusOf = async (url) => (await fetch(origin + url)).status;
    const bad = ['/?revision=99999999', '/?revision=<b>', '/other'];
    expect(await Promise.all(bad.map(statusOf))).toEqual([410, 400, 404]);
  } finally {
    server.kill();
    await exited;
  }
});

test('the service prints what its page says', () => {
  const page = fs.readFileSync(path.join(__dirname, 'service.md'), 'utf8');
  expect(run('service')).toMatchObject({ status: 0, stdout: /```text\n([^`]+)```/.exec(page)[1] });
});
