import { codecs } from '@treering/db';
import {
  argsOf,
  chunksOf,
  database,
  fillEveryKind,
  inspect,
  output,
  treering,
} from '../run.fixture';

const on = (file) => (line) => treering(argsOf(line, file));

describe('a key that was read as a string', () => {
  let file;
  beforeEach(() => {
    file = database((db) =>
      db.write((tx) => {
        tx.tree('numbers').set(5, 'a').set(10, 'b');
        tx.tree('arrays').set(['n', 1], 'a');
        tx.treeSet('dates').add(new Date(0));
        tx.hashMap('hashed').set(5n, 'a');
        tx.tree('mixed').set(5, 'a').set('5', 'b').set('x', 'c');
        tx.tree('strings').set('5', 'a');
        tx.table('pairs').add('k', 5);
      }),
    );
  });

  test.each([
    ['count numbers --lt 7', 0, '--key-type number'],
    ['scan numbers --gte x --json', 0, '--key-type number'],
    ['get numbers 6', 1, '--key-type number'],
    ['set numbers 5 1', 0, '--key-type number'],
    ['delete numbers 5', 1, 'but it has 5; add --key-type number'],
    ['history numbers 5', 0, '--key-type number'],
    ['scan arrays --prefix n', 0, 'such as ["n",1]; add --key-type json'],
    ['get dates 1970-01-02', 1, '--key-type date'],
    ['set hashed 6 1', 0, '--key-type bigint'],
    ['get mixed 5', 0, '--key-type number'],
    ['delete mixed 5', 0, '--key-type number'],
    ['set pairs k 6', 0, '--value-type number'],
    ['delete pairs k 5', 1, '--value-type number'],
  ])('%s says so', async (line, code, advice) => {
    expect(await on(file)(line)).toMatchObject({ code, err: expect.stringContaining(advice) });
  });

  test.each([
    'get strings 5',
    'set strings 6 1',
    'get mixed x',
    'set numbers 5 1 -k string',
    'set new 5 1',
  ])('%s has nothing to say', async (line) =>
    expect(await on(file)(line)).toMatchObject({ code: 0, err: '' }),
  );

  test('never bounds a deletion', async () => {
    expect(await on(file)('delete numbers --lt 7')).toMatchObject({
      code: 2,
      err: expect.stringContaining('--key-type number'),
    });
    expect(await output('count', file, 'numbers')).toBe('2\n');
  });

  test('is noted by an import', async () => {
    const stdin = chunksOf('id,v\n5,a\n');
    const { err } = await treering(argsOf('import numbers - --key id', file), { stdin });
    expect(err).toMatch(/"5", are of another type than 10 .*--types/);
  });
});

test.each([
  ['users --prefix a', 2, 1],
  ['byCity --gte London', 2, 0],
  ['primes --gt 2 --lte 3', 1, 2],
  ['users --all', 3, 0],
  ['sessions --all', 2, 0],
  ['jobs --all', 2, 0],
  ['ranks --all', 2, 0],
])('delete %s', async (line, deleted, left) => {
  const file = database(fillEveryKind);
  const { out } = await on(file)(`delete ${line} --json`);
  expect(JSON.parse(out)).toEqual({ deleted, revision: 2 });
  expect(await output('count', file, line.split(' ')[0])).toBe(`${left}\n`);
});

test.each([
  ['delete users', 2, 'say what to delete'],
  ['delete users ada --prefix a', 2, 'say what to delete'],
  ['delete users --all --lt b', 2, 'say what to delete'],
  ['delete users --prefix z', 1, 'no such entries'],
  ['delete sessions --prefix s', 2, 'has no order'],
  ['delete jobs --lt 1', 2, 'has no keys'],
  ['drop user', 3, 'no collection "user"'],
  ['rename user x', 3, 'no collection "user"'],
  ['rename users jobs', 2, 'exists already'],
  ['restore nowhere', 3, 'nowhere'],
  ['restore 1', 0, ''],
  ['keep some', 2, 'whole number'],
])('%s changes nothing', async (line, code, message) => {
  const file = database(fillEveryKind);
  expect(await on(file)(line)).toMatchObject({ code, err: expect.stringContaining(message) });
  expect(inspect(file, (db) => db.revision)).toBe(1);
});

test('drop, rename and restore say what went', async () => {
  const file = database(fillEveryKind);
  const original = await output('export', file);
  await output('tag', file, 'v1');
  expect(await output('drop', file, 'ranks')).toBe(
    'Dropped the tree "ranks" with 2 entries in revision 2.\n',
  );
  await output('rename', file, 'seen', 'met');
  for (const line of ['set users ada 1', 'set users eve 1', 'set users zed 1', 'delete users bob'])
    await on(file)(line);

  expect(await output('restore', file, 'v1')).toBe(
    [
      'Restored revision 1 as revision 8.',
      '',
      'NAME   REMOVED  CHANGED  ADDED',
      'met          1        0      0  dropped',
      'ranks        0        0      2  created',
      'seen         0        0      1  created',
      'users        2        1      1',
      '',
    ].join('\n'),
  );
  expect(await output('export', file)).toBe(original.replace('"revision":1', '"revision":8'));
});

test('keep sets how many revisions stay, and counts those that go', async () => {
  const file = database(fillEveryKind);
  expect(await output('keep', file, 'all', '--json')).toBe('{"keepRevisions":"all","removed":0}\n');
  await output('tag', file, 'v1');
  for (const value of '1234') await output('set', file, 'users', 'ada', value);
  expect(await output('keep', file, '1')).toContain('Removed 2 revisions, up to revision 3.');
  expect(await output('keep', file)).toBe(`${file} keeps 1 earlier revision.\n`);
  expect(inspect(file, (db) => db.revisions().map(({ revision }) => revision))).toEqual([1, 4, 5]);
});

describe('--plain', () => {
  const shared = { $oid: 'a1' };
  const value = {
    ids: [shared, shared],
    at: new Date(0),
    big: 2n ** 64n,
    bytes: Uint8Array.of(255),
    floats: Float32Array.of(1.5, NaN),
    map: new Map([[1, new Set([undefined])]]),
    none: undefined,
  };
  const json =
    '{"ids":[{"$oid":"a1"},{"$oid":"a1"}],"at":"1970-01-01T00:00:00.000Z",' +
    '"big":18446744073709551616,"bytes":"/w==","floats":[1.5,null],"map":[[1,[null]]]}';

  test.each([
    ['get c k', json],
    ['scan c --json', `{"key":"k","value":${json}}`],
    ['export', `{"collection":"c","key":"k","value":${json}}`],
    ['diff start --json', `{"collection":"c","key":"k","after":${json}}`],
    ['history c k', `\t${json}`],
  ])('%s', async (line, expected) => {
    const file = database((db) => (db.tag('start'), db.tree('c').set('k', value)));
    expect(await output(...argsOf(`${line} --plain`, file))).toContain(`${expected}\n`);
  });

  test('a cycle, and parts that double at each level, are refused', async () => {
    const cycle = [];
    cycle.push(cycle);
    let doubling = [];
    for (let level = 0; level < 60; level++) doubling = [doubling, doubling];
    const file = database((db) => db.tree('c').set('cycle', cycle).set('doubling', doubling));
    for (const key of ['cycle', 'doubling']) {
      expect(await on(file)(`get c ${key} --plain`)).toMatchObject({ code: 2, out: '' });
    }
  });
});

test('no depth of nesting is an internal error', async () => {
  const deep = `${'['.repeat(30_000)}12345678901234567890${']'.repeat(30_000)}`;
  const file = database((db) => void db.tree('json', { value: codecs.json }));
  const importing = (line) =>
    treering(argsOf(`import ${line} --big-integers bigint`, file), {
      input: `{"k":1,"v":${deep}}`,
    });
  expect((await importing('c - --key k --value v')).code).toBe(0);
  expect(await output(...argsOf('get c 1 -k number --plain', file))).toBe(`${deep}\n`);
  const small = deep.replace(/\d+/, '1');
  for (const outcome of [
    await importing('json - --key k'),
    await importing('c - --key v'),
    await on(file)(`set json k ${small}`),
    await on(file)(`scan c --gte ${small} -k json`),
  ]) {
    expect(outcome.code).toBe(2);
  }
  expect((await on(file)(`get c ${small.slice(29_000, -29_000)}`)).code).toBe(1);
});
