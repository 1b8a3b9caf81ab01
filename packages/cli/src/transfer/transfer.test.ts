import fs from 'node:fs';
import path from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { codecs } from '@treering/db';
import { tempPath } from '@treering/testkit';
import {
  chunksOf,
  database,
  DESCENDING,
  fileWith,
  fillEveryKind,
  importFrom,
  inspect,
  output,
  SHOUTED,
  treering,
} from '../run.fixture';

const afterHeader = (text) => text.slice(text.indexOf('\n'));
const entriesOf = (file, name) => inspect(file, (db) => [...db.tree(name)]);
const folderOf = (file) => fs.readdirSync(path.dirname(file));

describe('export and import', () => {
  test('keep every kind, setting, codec and order', async () => {
    const reversed = { ...codecs.string, compare: (a, b) => (a < b ? 1 : a > b ? -1 : 0) };
    const cyclic = { zero: -0, text: '\ud800\x1b', floats: Float32Array.of(1.5), self: {} };
    cyclic.self = cyclic;
    const openAll = (db) => [
      db.tree('values', { compress: true }),
      db.tree('down', { key: DESCENDING, value: SHOUTED }),
      db.table('both down', { key: DESCENDING, value: reversed }),
      db.table('values down', { value: DESCENDING }),
      db.treeSet('reversed', { key: reversed }),
      db.hashMap('classic', { key: SHOUTED, value: codecs.json, bucketEntries: 8 }),
      db.tree('numbers', { key: codecs.int64, value: codecs.float64 }),
      db.tree('empty\n', { key: codecs.boolean, value: codecs.bytes }),
    ];
    const source = database(
      (db) => {
        fillEveryKind(db);
        db.write((tx) => {
          const [values, down, both, valuesDown, set, classic, numbers] = openAll(tx);
          values
            .set([new Date(1), 2n, Uint8Array.of(3), Infinity], cyclic)
            .set('long', 'ab'.repeat(9000));
          for (let n = 0; n < 300; n++) {
            down.set(n, `v${n}`);
            both.add(n % 7, `v${n}`);
            valuesDown.add(n % 3, n);
            set.add(`k${n}`);
            classic.set(`k${n}`, { $ref: n });
            numbers.set(2n ** 62n + BigInt(n), -n * 2 ** 60);
          }
        });
      },
      { pageBytes: 512, keepRevisions: Infinity },
    );
    const [file, copy] = [tempPath('all.jsonl'), tempPath()];
    await output('export', source, file);
    await output('import', copy, file);

    expect(afterHeader(await output('export', copy))).toBe(
      afterHeader(fs.readFileSync(file, 'utf8')),
    );
    expect(JSON.parse(await output('info', copy, '--json'))).toMatchObject({
      pageBytes: 512,
      keepRevisions: 'all',
    });
    const contents = (db) => openAll(db).map((collection) => [...collection]);
    expect(inspect(copy, contents)).toEqual(inspect(source, contents));
    inspect(copy, (db) => {
      const [, down, both] = openAll(db);
      expect([down.get(123), both.has(4, 'v123'), db.deque('jobs').capacity]).toEqual([
        'v123',
        true,
        3,
      ]);
      expect(db.check().problems).toEqual([]);
    });
  });

  test('a value too long for a line travels in parts', async () => {
    const bytes = Buffer.alloc(13 << 20, 'treering');
    const source = database((db) => db.tree('big').set('k', { bytes }));
    const [file, copy] = [tempPath('big.jsonl'), tempPath()];
    await output('export', source, file);
    expect(fs.readFileSync(file, 'latin1').slice(0, 400)).toContain('{"key":"k","parts":5}');
    await output('import', copy, file);
    expect(bytes.equals(entriesOf(copy, 'big')[0][1].bytes)).toBe(true);
  });

  test('an export that is cut anywhere, or lacks any line, is refused and leaves nothing', async () => {
    const text = await output('export', database(fillEveryKind), '-c', 'users', '-c', 'jobs');
    const lines = text.trimEnd().split('\n');
    const copy = tempPath();
    const broken = lines.flatMap((line, index) => [
      lines.slice(0, index),
      [...lines.slice(0, index), line.slice(0, -3)],
      lines.toSpliced(index, 1),
    ]);
    for (const parts of broken) {
      expect((await treering(['import', copy, '-'], { input: parts.join('\n') })).code).toBe(2);
    }
    expect((await treering(['import', copy, '-'], { input: text.slice(0, 200) })).err).toContain(
      'cut short inside "users"',
    );
    expect(folderOf(copy)).toEqual([]);
  });

  test('entries under a custom order must keep their places', async () => {
    const [a, b, c, d, e] = (await output('export', database(fillEveryKind), '-c', 'ranks')).split(
      '\n',
    );
    const { err } = await treering(['import', tempPath(), '-'], {
      input: [a, b, d, c, e].join('\n'),
    });
    expect(err).toContain('line 3: "ranks" has a custom order');
  });

  test('a name in .gz is compressed, and read back', async () => {
    const [source, file, copy] = [database(fillEveryKind), tempPath('all.jsonl.gz'), tempPath()];
    await output('export', source, file);
    await output('import', copy, file);
    expect(`${gunzipSync(fs.readFileSync(file))}`).toBe(await output('export', source));
    expect(await output('export', copy)).toBe(await output('export', source));
    expect((await treering(['backup', source, tempPath('copy.gz')])).err).toContain('not gzip');
  });

  test('nothing is replaced without asking', async () => {
    const source = database(fillEveryKind);
    const file = fileWith('precious');
    expect((await treering(['export', source, file])).err).toContain('--force');
    expect((await treering(['export', source, source, '--force'])).err).toContain(
      'the database itself',
    );
    await output('export', source, file, '--force');
    await output('delete', source, 'users', 'bob');
    expect((await treering(['import', source, file])).err).toContain('--replace');
    expect(await output('import', source, file, '--replace')).toContain('removed 14 entries');
    expect(await output('count', source, 'users')).toBe('3\n');
  });
});

describe("import of a user's own lines", () => {
  const PEOPLE =
    '{"id":2,"name":"Zoë","at":{"city":"Oslo"},"x":{"$date":1}}\n{"id":1,"name":"Al","at":{"city":"Oslo"}}\n';

  test.each([
    ['UTF-8', Buffer.from(PEOPLE)],
    [
      'a mark, CRLF and no final newline',
      Buffer.from(`\ufeff${PEOPLE.trim().replace('\n', '\r\n\r\n')}`),
    ],
    ['UTF-16', Buffer.from(`\ufeff${PEOPLE}`, 'utf16le')],
    ['UTF-16 without a mark', Buffer.from(PEOPLE, 'utf16le').swap16()],
    ['gzip', gzipSync(PEOPLE)],
    ['concatenated', PEOPLE.replaceAll('\n', '')],
    ['indented', PEOPLE.replaceAll(',', ',\n  ')],
    ['an array', `[${PEOPLE.replace('\n', ',')}]`],
    ['an array for each page', PEOPLE.replace(/.+/g, '[$&]')],
  ])('%s', async (_, bytes) => {
    const file = tempPath();
    await output('import', file, 'people', fileWith(bytes), '--key', 'id');
    const [zoe, al] = PEOPLE.trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(entriesOf(file, 'people')).toEqual([
      [1, al],
      [2, zoe],
    ]);
  });

  test.each([
    ['--key at.city --key id --value name', '["Oslo",1]\t"Al"\n["Oslo",2]\t"Zoë"\n'],
    ['--kind table --key at.city --value id', '"Oslo"\t1\n"Oslo"\t2\n'],
    ['--kind treeSet --key id --key-codec int64', '{"$bigint":"1"}\n{"$bigint":"2"}\n'],
    ['--kind hashSet --key at.city', '"Oslo"\n'],
    ['--kind hashMap --key at.city --value name', '"Oslo"\t"Al"\n'],
    ['--kind deque --value name', '0\t"Zoë"\n1\t"Al"\n'],
  ])('%s', async (flags, expected) => {
    const file = tempPath();
    expect(
      (await treering(['import', file, 'c', '-', ...flags.split(' ')], { input: PEOPLE })).err,
    ).toBe('');
    expect(await output('scan', file, 'c')).toBe(expected);
  });

  test.each([
    ['{"id":3,}', 'this is not JSON'],
    ['{"ID":3}', 'there is no field "id"; it has "ID"'],
    ['[{"id":3}]', 'there is no field "id"; the line is an array'],
    ['{"id":null}', 'the field "id" is null'],
    ['{"id":3,"n":12345678901234567890}', '12345678901234567890 is too large'],
    [`{"id":"${'k'.repeat(17000)}"}`, 'a key of "people" takes'],
    ['{"id":"\\ud800"}', ''],
  ])('bad line %# is named, and changes nothing', async (line, problem) => {
    const input = fileWith(`${PEOPLE}\n${line}\n{"id":9}\n`);
    const [missing, existing] = [tempPath(), database((db) => db.tree('people').set(7, 'kept'))];
    for (const file of [missing, existing]) {
      const { code, err } = await treering([
        'import',
        file,
        'people',
        input,
        '--key',
        'id',
        '--replace',
      ]);
      expect([code, err]).toEqual([2, expect.stringContaining(`${input}, line 4: ${problem}`)]);
    }
    expect(folderOf(missing)).toEqual([]);
    expect(entriesOf(existing, 'people')).toEqual([[7, 'kept']]);
  });

  test.each([
    ['[1,2]\n[3]\n', 'a.json', '', [[1, 2], [3]]],
    ['[1,2]\n', 'a.jsonl', '', [[1, 2]]],
    ['[1,2]\n', 'a.json', '', [1, 2]],
    ['[1,2]\n', 'a.json', '--format jsonl', [[1, 2]]],
    ['[1,2]\n', 'a', '--format json', [1, 2]],
    ['[\n[1],\n2]', 'a', '', [[1], 2]],
    ['"a"\n7\n', 'a', '', ['a', 7]],
    ['"a"\n7\n', 'a.csv', '', [{ a: '7' }]],
    ['{"a":7}\n', 'a.csv', '', [{ a: 7 }]],
    ['[a],[b]\n1,2\n', 'a', '--format csv', [{ '[a]': '1', '[b]': '2' }]],
  ])('%j in %s %s gives a deque its items', async (text, name, flags, items) => {
    expect((await importFrom(fileWith(text, name), `--kind deque ${flags}`)).entries).toEqual(
      items,
    );
  });

  test('a flag for CSV is refused for JSON', async () => {
    const { err } = await importFrom(chunksOf(PEOPLE), '--key id --omit-lines 1');
    expect(err).toContain('--omit-lines is for CSV');
  });

  test('big integers keep their digits on request, and repeated keys are counted', async () => {
    const input = fileWith(
      '{"id":9007199254740993}\n{"id":9007199254740992}\n{"id":9007199254740993}',
    );
    const file = tempPath();
    const result = await output(
      'import',
      file,
      'c',
      input,
      '--key',
      'id',
      '--big-integers',
      'bigint',
      '--json',
    );
    expect(JSON.parse(result)).toEqual({ lines: 3, added: 2, repeated: 1, size: 2, revision: 1 });
    expect(entriesOf(file, 'c').map(([key]) => key)).toEqual([2n ** 53n, 2n ** 53n + 1n]);
  });

  test.each([
    ['[ ]', 'holds no records'],
    [Buffer.from('{"id":"caf\xe9"}', 'latin1'), 'line 1: it is not valid UTF-8'],
    [gzipSync(PEOPLE).subarray(0, -4), 'incomplete gzip file'],
    [gzipSync(PEOPLE).fill(0, 30, 40), 'damaged or incomplete gzip'],
    ['\n\n', 'holds no records'],
    ['{"treering":"export"}', 'this is an export'],
  ])('%j is refused with its cause', async (input, problem) => {
    const { err } = await treering(['import', tempPath(), 'c', '-', '--key', 'id'], { input });
    expect(err).toContain(problem);
  });
});
