import fs from 'node:fs';
import path from 'node:path';
import { open } from '@treering/db';
import { tempPath } from '@treering/testkit';
import {
  argsOf,
  database,
  manyEntries,
  fileWith,
  fillEveryKind,
  inspect,
  jsonLines,
  output,
  sink,
  treering,
} from './run.fixture';

describe('reading', () => {
  let file;
  beforeAll(() => {
    file = database((db) => {
      fillEveryKind(db);
      db.tag('v1');
      db.write((tx) => {
        tx.tree('users').set('ada', { born: 1816 }).set(7, 'seven').delete('bob');
        tx.drop('seen');
        tx.treeSet('new').add('n');
      });
    });
  });

  test.each([
    ['get users ada', '{"born":1816}\n'],
    ['get users ada --at v1 --json', '{"key":"ada","value":{"born":1815}}\n'],
    ['get users bob --at 1', 'null\n'],
    ['get users 7 -k number --raw', 'seven'],
    ['get byCity London', '"ada"\n"alan"\n'],
    ['get sessions s2', '"bob"\n'],
    ['get primes 3', 'true\n'],
    ['get seen x --at v1', 'true\n'],
    ['get jobs -1', '"second"\n'],
    ['get jobs front', '"first"\n'],
    ['scan users --prefix a --keys -r', '"alan"\n"ada"\n'],
    ['scan users --offset 1 -n 1 --json', '{"key":"ada","value":{"born":1816}}\n'],
    ['scan primes --gt 2', '3\n5\n'],
    ['scan byCity --values', '"ada"\n"alan"\n'],
    ['scan jobs --reverse', '1\t"second"\n0\t"first"\n'],
    ['scan sessions --offset 2', ''],
    ['scan ranks', '{"$hex":"80000002"}\t{"$hex":"42"}\n{"$hex":"80000001"}\t{"$hex":"41"}\n'],
    ['count users --gte a --lt b', '2\n'],
    ['count ranks --json', '{"count":2}\n'],
    ['count sessions', '2\n'],
    [
      'diff v1 -c users',
      '+ users\t7\t"seven"\n- users\t"ada"\t{"born":1815}\n+ users\t"ada"\t{"born":1816}\n- users\t"bob"\tnull\n',
    ],
    [
      'diff 1 2 -c seen -c new',
      '- seen\t"x"\n- seen\t(hashSet dropped)\n+ new\t(treeSet created)\n+ new\t"n"\n',
    ],
    ['diff 2 --exit-code', ''],
  ])('%s', async (line, expected) => {
    expect(await output(...argsOf(line, file))).toBe(expected);
  });

  test.each([
    ['get users nobody', 1, 'has no key "nobody"'],
    ['get users 7', 1, 'but it has 7; add --key-type number'],
    ['diff v1 --exit-code', 1, ''],
    ['get primes two', 2, '"two" is not a number'],
    ['get ranks 80000001', 2, 'custom compare'],
    ['set ranks 80000001 41', 2, 'custom compare'],
    ['scan sessions --prefix s', 2, 'a hashMap has no order'],
    ['scan users --limit many', 2, 'whole number'],
    ['scan users --password x', 2, 'unknown option'],
    ['set users k hello', 2, '--value-type string'],
    ['set users k 1 --kind table', 2, 'leave out --kind'],
    ['set primes 7 1', 2, 'takes no value'],
    ['delete jobs 1', 2, 'only at its ends'],
    ['tag v1', 2, '--force'],
    ['scan user', 3, 'no collection "user"; the database has "byCity"'],
    ['scan users --at v9 --json', 3, '{"error":{"code":"NOT_FOUND"'],
  ])('%s ends with %i', async (line, code, message) => {
    const outcome = await treering(argsOf(line, file));
    expect(outcome).toMatchObject({ code, err: expect.stringContaining(message) });
    expect(inspect(file, (db) => db.revision)).toBe(2);
  });

  test('the overviews', async () => {
    const json = async (line) => jsonLines(await output(...argsOf(`${line} --json`, file)));
    expect(await json('info --stats')).toMatchObject([
      { revision: 2, entries: 15, tags: 1, stats: { revision: 2 } },
    ]);
    expect(await json('ls --at v1')).toContainEqual({
      name: 'jobs',
      kind: 'deque',
      size: 2,
      revision: 1,
      valueCodec: 'value',
      capacity: 3,
    });
    expect(await json('history')).toMatchObject([{ revision: 1, tags: ['v1'] }, { revision: 2 }]);
    expect((await json('history users bob')).map(({ value }) => value)).toEqual([null, undefined]);
    expect(await json('tag')).toMatchObject([{ tag: 'v1', revision: 1 }]);
    expect(await json('diff v1')).toContainEqual({ collection: 'users', key: 'bob', before: null });
    expect(await json('check')).toEqual([{ ok: true, problems: [], truncated: false }]);
    expect(await output('ls', file)).toMatch(
      /^ranks +tree +2 +1 +down +shouted +custom key order$/m,
    );
    expect(await output('dump', file)).toContain('alan');
  });

  test.each([
    'info',
    'ls',
    'get c k',
    'scan c',
    'count c',
    'history',
    'diff 0',
    'tag',
    'tag t',
    'check',
    'dump',
    'export',
    'delete c k',
    'compact',
    'drop c',
    'rename c d',
    'restore 0',
    'keep 5',
    'shell --write',
  ])('%s creates no database', async (line) => {
    const missing = tempPath();
    expect(await treering(argsOf(line, missing))).toMatchObject({ code: 3, out: '' });
    expect(fs.readdirSync(path.dirname(missing))).toEqual([]);
  });
});

describe('changing', () => {
  test('set and delete work on every kind', async () => {
    const file = database(fillEveryKind);
    for (const line of [
      'set users ["a",1] {"$bigint":"5"} -k json',
      'set byCity Oslo 3 -v number',
      'set sessions s3 hello -v string',
      'set primes 7',
      'set seen y',
      'set jobs front "zeroth"',
      'delete byCity London alan',
      'delete sessions s1',
      'delete primes 2',
      'delete seen x',
      'delete jobs back',
    ]) {
      await output(...argsOf(line, file));
    }
    expect((await treering(['delete', file, 'seen', 'x'])).code).toBe(1);
    inspect(file, (db) => {
      expect(db.tree('users').get(['a', 1])).toBe(5n);
      expect([...db.table('byCity')]).toEqual([
        ['London', 'ada'],
        ['Oslo', 3],
      ]);
      expect(Object.fromEntries(db.hashMap('sessions'))).toEqual({ s2: 'bob', s3: 'hello' });
      expect([...db.treeSet('primes'), ...db.hashSet('seen'), ...db.deque('jobs')]).toEqual([
        3,
        5,
        7,
        'y',
        'zeroth',
        'first',
      ]);
      expect(db.check().ok).toBe(true);
    });
  });

  test('set creates a database only if it succeeds, and bytes pass unchanged', async () => {
    const file = tempPath();
    expect((await treering(['set', file, 'c', 'k', '{'])).code).toBe(2);
    expect(fs.readdirSync(path.dirname(file))).toEqual([]);
    const bytes = Buffer.of(0, 255, 10, 27);
    await output('set', file, 'c', 'k', '--file', fileWith(bytes), '--value-codec', 'bytes');
    const chunks = [];
    await treering(['get', file, 'c', 'k', '--raw'], {
      stdout: sink((chunk) => chunks.push(chunk)),
    });
    expect(Buffer.concat(chunks)).toEqual(bytes);
  });

  test('tags, backup and compact', async () => {
    const file = database(manyEntries);
    const [whole, latest] = [tempPath(), tempPath()];
    await output('tag', file, '2024');
    inspect(file, (db) => db.tree('many').deleteRange({ gte: 10 }), { readOnly: false });
    await output('backup', file, whole);
    await output('backup', file, latest, '--latest', '--page-bytes', '512');
    expect(await output('count', whole, 'many', '--at', 'tag:2024')).toBe('5000\n');
    expect(await output('tag', latest)).toBe('');
    expect((await treering(['backup', file, whole])).err).toContain('--force');
    expect(await output('compact', file)).toContain('the tag "2024"');
    await output('tag', file, '2024', '--delete');
    await output('compact', file);
    expect(fs.statSync(file).size).toBeLessThan(100_000);
    expect(await output('scan', file, 'many')).toBe(await output('scan', latest, 'many'));
  });

  test("it takes turns with writers: 'many', and names a writer that does not", async () => {
    const file = tempPath();
    for (const [writers, code] of [
      ['many', 0],
      ['one', 3],
    ]) {
      const db = open(file, { writers });
      const outcome = await treering(['set', file, 'c', writers, '1', '--wait', '0']);
      expect([outcome.code, db.tree('c').has(writers)]).toEqual([code, code === 0]);
      db.close();
    }
  });
});

test('Ctrl-C ends the wait for another writer', async () => {
  const file = tempPath();
  const db = open(file);
  const trapInterrupt = (listener) => {
    const timer = setTimeout(listener, 100);
    return () => clearTimeout(timer);
  };
  const { code } = await treering(['set', file, 'c', 'k', '1', '--wait', '600'], { trapInterrupt });
  expect([code, db.collections()]).toEqual([130, []]);
  db.close();
});

test('with one leaf destroyed, check names it and salvage recovers every other entry', async () => {
  const keyOf = (n) => `key${String(n).padStart(4, '0')}`;
  const file = database((db) =>
    db.write((tx) => {
      for (let n = 0; n < 2000; n++) tx.tree('c').set(keyOf(n), `value ${n}.`);
    }),
  );
  const bytes = fs.readFileSync(file);
  const page = Math.floor(bytes.indexOf('value 1000.') / 4096);
  const held = bytes.toString('latin1', page * 4096, (page + 1) * 4096).matchAll(/value (\d+)\./g);
  const lost = Array.from(held, (match) => Number(match[1]));
  fs.writeFileSync(file, bytes.fill(0, page * 4096, (page + 1) * 4096));

  expect(await treering(['check', file])).toMatchObject({
    code: 1,
    out: expect.stringContaining(`page ${page}`),
  });
  expect(await treering(['scan', file, 'c'])).toMatchObject({
    code: 3,
    out: expect.stringContaining(keyOf(lost[0] - 1)),
  });
  expect(await output('get', file, 'c', keyOf(lost.at(-1) + 1))).toContain('value');
  const copy = tempPath();
  const { code, out } = await treering(['salvage', file, copy]);
  expect(code).toBe(1);
  expect(out).toContain(
    `Lost ${lost.length} entries at page ${page}: after the key "${keyOf(lost[0] - 1)}" and before "${keyOf(lost.at(-1) + 1)}"`,
  );
  const others = [...Array(2000).keys()].filter((n) => !lost.includes(n));
  expect(inspect(copy, (db) => [...db.tree('c')])).toEqual(
    others.map((n) => [keyOf(n), `value ${n}.`]),
  );
  await output('check', copy);
  expect((await treering(['salvage', file, file])).code).toBe(2);
  expect(fs.readFileSync(file).equals(bytes)).toBe(true);
});

test('check names a damaged entry of a killed file, and salvage saves the others', async () => {
  const source = tempPath();
  using db = open(source, { log: true });
  for (let n = 0; n < 20; n++) db.tree('c').set(n, `value ${n}.`);
  const bytes = fs.readFileSync(source);
  expect(await output('check', fileWith(bytes))).toContain('is sound');
  const at = bytes.indexOf('value 15.');
  bytes[at] ^= 1;
  const [file, copy] = [fileWith(bytes), tempPath()];
  expect(await treering(['check', file])).toMatchObject({
    code: 1,
    out: expect.stringContaining(`page ${at >> 12}: an entry of the log is damaged`),
  });
  expect(await treering(['salvage', file, copy])).toMatchObject({
    code: 1,
    out: expect.stringContaining(`revision ${db.revision - 4} may be missing`),
  });
  expect(inspect(copy, (saved) => [saved.tree('c').size, saved.tree('c').has(15)])).toEqual([
    19,
    false,
  ]);
});
