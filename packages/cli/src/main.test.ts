import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from '@treering/db';
import { bundleProgram, tempPath } from '@treering/testkit';
import { database } from './run.fixture';

function start(...args) {
  const child = spawn(process.execPath, [bundleProgram(path.join(__dirname, 'main.ts')), ...args]);
  let [out, err] = ['', ''];
  child.stdout.on('data', (chunk) => (out += chunk));
  child.stderr.on('data', (chunk) => (err += chunk));
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, out, err }));
  return { child, ended };
}

const fill = (db, round) =>
  db.write((tx) => {
    for (let n = 0; n < 3000; n++) tx.tree('c').set(n, `${round}`.padEnd(200));
  });

test('--version prints the version of the package', async () => {
  const { version } = JSON.parse(
    fs.readFileSync(path.join(__dirname, '../../../package.json'), 'utf8'),
  );
  expect(await start('--version').ended).toMatchObject({ code: 0, out: `${version}\n` });
});

test('an export pipes into an import, and exit codes reach the shell', async () => {
  const copy = tempPath();
  const [from, to] = [
    start(
      'export',
      database((db) => fill(db, 0)),
    ),
    start('import', copy, '-'),
  ];
  from.child.stdout.pipe(to.child.stdin);
  expect(await to.ended).toMatchObject({
    code: 0,
    out: 'Imported 3,000 entries in 1 collection.\n',
  });
  expect((await from.ended).code).toBe(0);
  expect(await start('get', copy, 'c', 'missing').ended).toMatchObject({ code: 1, out: '' });
});

test('a closed pipe ends it quietly', async () => {
  const { child, ended } = start(
    'scan',
    database((db) => fill(db, 0)),
    'c',
  );
  await once(child.stdout, 'data');
  child.stdout.destroy();
  expect(await ended).toMatchObject({ code: 0, err: '' });
});

test('a scan beside a live writer sees one revision', async () => {
  const file = tempPath();
  const db = open(file, { durability: 'relaxed' });
  fill(db, 0);
  const { child, ended } = start('scan', file, 'c', '--values');
  await once(child.stdout, 'data');
  // Nothing reads the pipe meanwhile, so the scan stands in the middle.
  for (let round = 1; round <= 4; round++) {
    fill(db, round);
    db.flush();
  }
  const { code, out } = await ended;
  db.close();
  expect(code).toBe(0);
  expect(out === `"${'0'.padEnd(200)}"\n`.repeat(3000)).toBe(true);
});

test('the shell runs piped lines in turn, and writes only with --write', async () => {
  const file = database((db) => db.tree('c').set('k', 'a\u202eb'));
  const shell = (script, ...flags) => {
    const { child, ended } = start('shell', file, ...flags);
    child.stdin.end(script);
    return ended;
  };
  const script = `const c = db.tree('c');
    await db.writeAsync(async (tx) => {
      await new Promise((resolve) => setTimeout(resolve, 20));
      c.in(tx).set('new', { at: new Date(0) });
    });
    c.size`;
  expect(await shell(script)).toMatchObject({
    code: 3,
    out: expect.stringMatching(/read-only.*\n$/),
  });
  expect(await shell(script, '--write')).toMatchObject({ code: 0, out: '2\n', err: '' });
  expect(await shell("db.tree('c').get('k')\n.exit\n1")).toMatchObject({
    code: 0,
    out: "'a\\u202eb'\n",
  });
  expect((await shell('db.write(() => {')).code).toBe(3);
});

const onPosix = process.platform === 'win32' ? test.skip : test;

onPosix('Ctrl-C during an import leaves nothing behind', async () => {
  const file = tempPath();
  const { child, ended } = start('import', file, 'c', '-', '--key', 'id');
  child.stdin.write('{"id":1}\n'.repeat(10));
  while (fs.readdirSync(path.dirname(file)).length === 0 && child.exitCode === null)
    await sleep(10);
  child.kill('SIGINT');
  expect(await ended).toMatchObject({ signal: 'SIGINT', err: 'treering: interrupted\n' });
  expect(fs.readdirSync(path.dirname(file))).toEqual([]);
});
