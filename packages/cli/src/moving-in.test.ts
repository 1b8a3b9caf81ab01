// Runs the recipes of the guide as they are printed, on databases that the other engines wrote.
// Those engines are not in the ordinary install. `npm run bench` brings them; until then, this skips.

import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { codecs } from '@treering/db';
import { tempPath } from '@treering/testkit';
import { inspect } from './run.fixture';

const ROOT = path.resolve(__dirname, '../../..');
const PEERS = path.join(ROOT, 'packages/bench/.peers/node_modules');
const PAGE = fs.readFileSync(path.join(ROOT, 'docs/guide/moving-in.md'), 'utf8');

const recipeUnder = (heading) => /```\w+\n([^]*?)```/.exec(PAGE.split(`# ${heading}\n`)[1])[1];
const testWith = (peer) => (fs.existsSync(path.join(PEERS, peer)) ? test : test.skip);
const hasSqliteCommand =
  process.platform !== 'win32' && spawnSync('sqlite3', ['-version']).status === 0;

/** Runs the programs in turn in a new project, and returns its folder. */
function project(peer, ...programs) {
  const folder = path.dirname(tempPath());
  fs.mkdirSync(path.join(folder, 'node_modules'));
  fs.symlinkSync(ROOT, path.join(folder, 'node_modules/treering'), 'junction');
  fs.symlinkSync(path.join(PEERS, peer), path.join(folder, 'node_modules', peer), 'junction');
  for (const input of programs) {
    execFileSync(process.execPath, ['--input-type=module'], { cwd: folder, input });
  }
  return folder;
}

const entriesOf = (folder, name, kind = 'tree') =>
  inspect(path.join(folder, 'new.db'), (db) => [...db[kind](name)]);

const LEVELDB = `
  import { ClassicLevel } from 'classic-level';
  const db = new ClassicLevel('old');
  await db.put(Buffer.of(255, 0), Buffer.of(254), { keyEncoding: 'buffer', valueEncoding: 'buffer' });
  const puts = Array.from({ length: 10_500 }, (_, n) => ({ type: 'put', key: 'é' + n, value: { n } }));
  await db.sublevel('users', { valueEncoding: 'json' }).batch(puts);
  await db.close();`;

testWith('classic-level')('from LevelDB to the adapter', () => {
  const folder = project('classic-level', LEVELDB, recipeUnder('To the Level adapter'));
  inspect(path.join(folder, 'new/treering.db'), (db) => {
    const tree = db.tree('level', { key: codecs.bytes, value: codecs.bytes });
    expect(tree.size).toBe(10_501);
    expect([...tree.get(Uint8Array.of(255, 0))]).toEqual([254]);
    expect(`${Buffer.from(tree.get(Buffer.from('!users!é10499')))}`).toBe('{"n":10499}');
  });
});

testWith('classic-level')('from LevelDB to collections', () => {
  const entries = entriesOf(
    project('classic-level', LEVELDB, recipeUnder('To collections')),
    'users',
  );
  expect([entries.length, entries[0], entries.at(-1)]).toEqual([
    10_500,
    ['é0', { n: 0 }],
    ['é9999', { n: 9999 }],
  ]);
});

testWith('lmdb')('from lmdb-js', () => {
  const source = `
    import { open } from 'lmdb';
    const db = open('old.lmdb');
    const users = db.openDB('users');
    const byCity = db.openDB('byCity', { dupSort: true, encoding: 'ordered-binary' });
    await users.put(7, { at: new Date(5), photo: Buffer.of(1, 2) });
    await users.put(['ada', 1], { at: null, photo: Buffer.of(3, 4) });
    for (const id of [7, 'ada']) await byCity.put('Oslo', id);
    await db.close();`;
  const folder = project('lmdb', source, recipeUnder('From lmdb-js'));
  expect(entriesOf(folder, 'users').map(([key, { at, photo }]) => [key, at, ...photo])).toEqual([
    [7, new Date(5), 1, 2],
    [['ada', 1], null, 3, 4],
  ]);
  expect(entriesOf(folder, 'byCity', 'table')).toEqual([
    ['Oslo', 7],
    ['Oslo', 'ada'],
  ]);
});

const SQL = `
  CREATE TABLE users (id INTEGER PRIMARY KEY, name TEXT, score, photo BLOB);
  INSERT INTO users VALUES (1, '007', 9007199254740993, x'00ff'), (2, NULL, 1.5, x'01');
  CREATE TABLE visits (user, day, PRIMARY KEY (user, day));
  INSERT INTO visits VALUES (1, 'mon');`;
const users = (first, second) => [
  [1, { id: 1, name: '007', score: 2n ** 53n + 1n, photo: first }],
  [2, { id: 2, name: null, score: 1.5, photo: second }],
];

testWith('better-sqlite3')('from SQLite with a program', () => {
  const source = `import Sqlite from 'better-sqlite3'; new Sqlite('old.sqlite').exec(\`${SQL}\`).close();`;
  const folder = project('better-sqlite3', source, recipeUnder('With a program'));
  expect(entriesOf(folder, 'users')).toEqual(users(Buffer.of(0, 255), Buffer.of(1)));
  expect(entriesOf(folder, 'visits')).toEqual([[[1, 'mon'], { user: 1, day: 'mon' }]]);
});

(hasSqliteCommand ? test : test.skip)('from SQLite with the command', () => {
  const cwd = path.dirname(tempPath());
  execFileSync('sqlite3', ['old.sqlite', SQL], { cwd });
  const script = `treering() { "$NODE" "$COMMAND" "$@"; }\n${recipeUnder('With the command')}`;
  const env = { ...process.env, NODE: process.execPath, COMMAND: path.join(ROOT, 'dist/cli.mjs') };
  execFileSync('sh', ['-c', script], { cwd, env });
  expect(entriesOf(cwd, 'users')).toEqual(users('00FF', '01'));
});
